fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        // Workers and a signal handler run the library's code until the process ends.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete,-soname,libgreenfork.so");
        // One exported function then reaches another by a plain jump.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-Bsymbolic-functions");
    }
}
