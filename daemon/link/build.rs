//! Has the linker put the daemon's busiest functions side by side.
//!
//! A radio sleeps between packets, so each finds the caches cold, and costs time for every page of code that it
//! touches. This makes those fewer. It changes nothing else: a name that matches no function is passed over, and so is
//! the whole list if the linker cannot read such a script.

use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=daemon/link");
    let directory = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let path = Path::new(&directory).join("hot.ld");
    fs::write(&path, script(include_str!("hot.txt")))?;
    let argument = format!("-T{}", path.display());
    if links_with(&argument, Path::new(&directory)) {
        println!("cargo::rustc-link-arg-bin=mcpttd={argument}");
    }
    Ok(())
}

/// Each function has a section of its own, named for its symbol.
fn script(list: &str) -> String {
    let lines = list.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once(": "));
    let sections = lines.flat_map(|(of_crate, paths)| {
        paths.split(' ').map(move |path| {
            // A symbol gives the length of each part of its path, but not of a type that it is generic over.
            let pattern = |part: &str| {
                if part.contains("..") { format!("*{part}") } else { format!("*{}{part}", part.len()) }
            };
            let parts: String = path.split("::").map(pattern).collect();
            format!("    *(.text.*{of_crate}{parts}*)\n")
        })
    });
    format!("SECTIONS {{\n  .text.hot : {{\n{}  }}\n}} INSERT BEFORE .text;\n", sections.collect::<String>())
}

/// GNU ld and lld can; gold and mold cannot.
fn links_with(argument: &str, directory: &Path) -> bool {
    let variable = |name| env::var(name).unwrap_or_default();
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.current_dir(directory).args([
        "probe.rs",
        "--target",
        &variable("TARGET"),
        &format!("-Clink-arg={argument}"),
    ]);
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    fs::write(directory.join("probe.rs"), "fn main() {}").is_ok()
        && rustc.output().is_ok_and(|done| done.status.success())
}
