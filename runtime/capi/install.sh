#!/bin/sh
# Builds the C library, and installs it with its headers, its pkg-config file and its CMake package.
# Usage: install.sh [PREFIX]    The default is /usr/local. DESTDIR is put in front, for packagers.
set -eu

case ${1-} in -*) echo "usage: $0 [PREFIX]" >&2; exit 2 ;; esac
prefix=$(realpath --canonicalize-missing --no-symlinks "${1:-/usr/local}")
root=${DESTDIR-}$prefix
here=$(dirname "$0")
cargo=${CARGO:-cargo}

# Only cargo knows where its target directory is.
artifacts=$("$cargo" build --release --manifest-path "$here/Cargo.toml" --message-format=json-render-diagnostics)
built=$(printf '%s\n' "$artifacts" | sed -n 's|.*"\([^"]*\)/libgreenfork\.so".*|\1|p')
if [ -z "$built" ]; then
    echo "$0: the C library is for Linux on x86-64 and AArch64" >&2
    exit 1
fi
version=$("$cargo" pkgid --manifest-path "$here/Cargo.toml" | sed 's/.*[#@]//')

install -d "$root/lib/pkgconfig" "$root/include/greenfork" "$root/include/compat" "$root/share/greenfork"
install -m 755 "$built/libgreenfork.so" "$root/lib"
install -m 644 "$built/libgreenfork.a" "$root/lib"
install -m 644 "$here/../greenfork-gdb.py" "$root/share/greenfork"
for directory in . greenfork compat; do
    install -m 644 "$here/include/$directory"/*.h "$root/include/$directory"
done
# pkg-config wants spaces escaped, and sed its own special characters.
escaped=$(printf '%s\n' "$prefix" | sed 's/ /\\ /g; s/[\\&|]/\\&/g')
sed "s|@PREFIX@|$escaped|; s|@VERSION@|$version|" "$here/greenfork.pc.in" >"$root/lib/pkgconfig/greenfork.pc"
package=$root/lib/cmake/greenfork
install -d "$package"
install -m 644 "$here/cmake/greenfork-config.cmake" "$package"
sed "s|@VERSION@|$version|" "$here/cmake/greenfork-config-version.cmake.in" >"$package/greenfork-config-version.cmake"
echo "installed greenfork $version under $root"
