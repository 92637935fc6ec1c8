/* Makes errno follow a green thread from one kernel thread to another.
 *
 * The C library tells the compiler that the address of errno never changes, so the compiler keeps it
 * across calls. These macros put a function in its place that makes no such promise. They work
 * before or after <errno.h>, and include nothing. The other headers include this one; include it
 * yourself in a file that runs on green threads and includes none of them. */

#if !defined GREENFORK_ERRNO_H && !defined __ASSEMBLER__
#define GREENFORK_ERRNO_H

#ifdef __cplusplus
extern "C" {
#endif
int *gf_errno_location(void);
int *gf_errno_address(void);
int *gf_errno_hold(void);
void gf_errno_release(void);
#ifdef __cplusplus
}
#endif

/* In `errno = f()`, the thread may move during f, so the address has to be taken after it. */
#if defined __clang__ || (defined __cplusplus && __cplusplus >= 201703L)
#define GF_ERRNO_LOCATION_ gf_errno_address()
#elif defined __cplusplus
/* Or the thread stays where it is until the end of the expression. */
struct gf_errno_use {
    int *hold() const { return gf_errno_hold(); }
    ~gf_errno_use() { gf_errno_release(); }
};
#define GF_ERRNO_LOCATION_ gf_errno_use().hold()
#elif defined __GNUC__ && __GNUC__ >= 7 && !defined __OBJC__
/* GCC keeps that order only for an atomic variable. It then finds an unused value in `errno = 0, -1`,
 * which must not fail a build. */
#pragma GCC diagnostic ignored "-Wunused-value"
__extension__ typedef _Atomic int gf_errno_t;
#define GF_ERRNO_LOCATION_ ((gf_errno_t *)gf_errno_address())
#else
#define GF_ERRNO_LOCATION_ gf_errno_location()
#endif

/* A use has no argument, and the C library's declaration has `void`. */
#define __errno_location(nothing_or_void) GF_ERRNO_LOCATION_##nothing_or_void
#define GF_ERRNO_LOCATION_void __errno_location(void)

/* The compiler keeps the addresses of the tables of <ctype.h> too. */
#ifdef __PRAGMA_REDEFINE_EXTNAME
#pragma redefine_extname __ctype_b_loc gf_ctype_classes
#pragma redefine_extname __ctype_tolower_loc gf_ctype_lower
#pragma redefine_extname __ctype_toupper_loc gf_ctype_upper
/* A stream's lock, and the buffer for an unknown error number, belong to the kernel thread. */
#pragma redefine_extname flockfile gf_std_flockfile
#pragma redefine_extname ftrylockfile gf_std_ftrylockfile
#pragma redefine_extname funlockfile gf_std_funlockfile
#pragma redefine_extname strerror gf_std_strerror
#endif

#endif
