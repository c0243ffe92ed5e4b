// SPDX-License-Identifier: MIT OR GPL-2.0
//! Asks pkg-config where libmeshclock is. Without an answer, the linker looks in its usual places.

use std::process::Command;

fn main() {
    println!("cargo:rerun-if-env-changed=PKG_CONFIG_PATH");
    println!("cargo:rustc-link-lib=meshclock");
    let answer = Command::new("pkg-config")
        .args(["--variable=libdir", "meshclock"])
        .output();
    match answer {
        Ok(output) if output.status.success() => {
            let folder = String::from_utf8_lossy(&output.stdout);
            println!("cargo:rustc-link-search=native={}", folder.trim());
        }
        _ => println!("cargo:warning=pkg-config does not know meshclock; set PKG_CONFIG_PATH"),
    }
}
