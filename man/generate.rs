//! Writes the man pages and the shell completions: `cargo run --example manuals -- DIR`.
//!
//! It is an example, so that it is never installed, and runs on the host when the programs are cross-built.

use std::path::Path;
use std::process::ExitCode;
use std::{fs, io};

use clap::Command;
use clap::builder::{Resettable, StyledStr};
use clap_complete::Shell;
use clap_mangen::Man;

const SOURCE: &str = concat!("mcpttd ", env!("CARGO_PKG_VERSION"));

/// Of the last change to the pages, so that two builds give the same files.
const DATE: &str = "2026-12-20";

/// Each program, with the sections that its command line cannot supply.
fn programs() -> [(Command, &'static str); 3] {
    [
        (mcptt_daemon::command(), include_str!("mcpttd.roff")),
        (mcptt_ctl::command(), include_str!("mcpttctl.roff")),
        (mcptt_lab::command(), include_str!("mcptt-lab.roff")),
    ]
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [directory] = &arguments[..] else {
        eprintln!("usage: cargo run --example manuals -- DIR");
        return ExitCode::from(2);
    };
    match write_all(Path::new(directory)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot write to {}: {error}", directory.display());
            ExitCode::FAILURE
        }
    }
}

fn write_all(directory: &Path) -> io::Result<()> {
    let write = |folder: &str, name: &str, content: &[u8]| {
        fs::create_dir_all(directory.join(folder))?;
        fs::write(directory.join(folder).join(name), content)
    };
    let keys = title("mcpttd.toml", 5) + include_str!("mcpttd.toml.roff");
    write("man5", "mcpttd.toml.5", keys.as_bytes())?;
    for (program, sections) in programs() {
        let (mut program, name) = (public(&program), program.get_name().to_owned());
        for (shell, file) in [
            (Shell::Bash, name.clone()),
            (Shell::Zsh, format!("_{name}")),
            (Shell::Fish, format!("{name}.fish")),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut program.clone(), &name, &mut script);
            // For bash, clap_complete 4.6 spells a hyphen in the program's name in two ways.
            let script = String::from_utf8_lossy(&script).replace("mcptt__subcmd__lab", "mcptt__lab");
            write(&shell.to_string(), &file, script.as_bytes())?;
        }
        program = program.disable_help_subcommand(true);
        program.build();
        for (name, page) in pages(&program, sections)? {
            write("man1", &format!("{name}.1"), page.as_bytes())?;
        }
    }
    Ok(())
}

/// Without its hidden commands, which clap_complete would offer.
fn public(program: &Command) -> Command {
    if !program.get_subcommands().any(Command::is_hide_set) {
        return program.clone();
    }
    let text = |text: Option<&StyledStr>| Resettable::from(text.cloned());
    Command::new(&*program.get_name().to_owned().leak())
        .version(env!("CARGO_PKG_VERSION"))
        .about(text(program.get_about()))
        .long_about(text(program.get_long_about()))
        .args(program.get_arguments())
        .subcommand_required(program.is_subcommand_required_set())
        .subcommands(program.get_subcommands().filter(|command| !command.is_hide_set()))
}

fn title(name: &str, section: u8) -> String {
    format!(".TH {} {section} {DATE} \"{SOURCE}\"\n.nr HY 0\n.nh\n.ad l\n", name.to_uppercase())
}

/// The names and texts of a command's page and of its subcommands'.
fn pages(command: &Command, sections: &str) -> io::Result<Vec<(String, String)>> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    // clap's own usage line names the options' values, and clap_mangen's does not.
    let usage = command.clone().render_usage().to_string();
    let man = Man::new(command.clone().override_usage(usage.trim_start_matches("Usage:").to_owned()));
    let mut generated = Vec::new();
    man.render_name_section(&mut generated)?;
    man.render_synopsis_section(&mut generated)?;
    man.render_description_section(&mut generated)?;
    man.render_options_section(&mut generated)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut generated)?;
    }
    let mut generated = tidy(&String::from_utf8_lossy(&generated));
    // A program's own is said at more length in its sections.
    if let Some(notes) = command.get_after_long_help().or(command.get_after_help())
        && command.get_display_name() != command.get_bin_name()
        && command.get_display_name().is_some()
    {
        let mut roff = clap_mangen::roff::Roff::new();
        roff.control("SH", ["NOTES"]).control("nf", []).text([notes.to_string().into()]).control("fi", []);
        generated += &roff.to_roff();
    }
    let mut all = vec![(name.to_owned(), title(name, 1) + &generated + sections)];
    let program = command.get_bin_name().and_then(|words| words.split(' ').next()).unwrap_or(name);
    let see_also = format!(".SH SEE ALSO\n.BR {program} (1),\nfor the exit status and the environment.\n");
    for subcommand in command.get_subcommands() {
        all.extend(pages(subcommand, &see_also)?);
    }
    Ok(all)
}

/// Each section comes with a preamble of its own, and some lines with space at their ends.
fn tidy(roff: &str) -> String {
    let is_preamble = |line: &&str| line.contains(".ds Aq");
    let preamble = roff.lines().take_while(is_preamble);
    let body =
        roff.lines().filter(|line| !is_preamble(line)).map(str::trim_end).filter(|line| !line.is_empty());
    let mut lines: Vec<_> = preamble.chain(body).collect();
    lines.dedup_by(|second, first| first == second && *first == ".br");
    lines.join("\n") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    fn generated() -> tempfile::TempDir {
        let directory = tempfile::tempdir().unwrap();
        write_all(directory.path()).unwrap();
        directory
    }

    #[test]
    fn each_program_has_its_sections_and_each_public_command_a_page() {
        let directory = generated();
        let page = |name: &str| fs::read_to_string(directory.path().join(format!("man1/{name}.1")));
        for (program, _) in programs() {
            let name = program.get_name();
            for section in ["SYNOPSIS", "OPTIONS", "EXIT STATUS", "ENVIRONMENT", "FILES", "SEE ALSO"] {
                assert!(page(name).unwrap().contains(&format!("\n.SH {section}\n")), "{name}: {section}");
            }
            for command in program.get_subcommands() {
                assert_eq!(page(&format!("{name}-{command}")).is_ok(), !command.is_hide_set(), "{command}");
            }
        }
        assert!(page("mcpttctl-key-new").unwrap().contains("It must not exist yet"));
    }

    #[test]
    fn bash_completes_commands_options_and_values() {
        let directory = generated();
        for (line, offered) in [
            ("mcpttd --ini", "--init"),
            ("mcpttctl upg", "upgrade"),
            ("mcpttctl call --em", "--emergency"),
            ("mcpttctl reject --reason b", "busy"),
            ("mcpttctl key d", "drop"),
            ("mcptt-lab run --sim --tr", "--trace"),
            ("mcptt-lab int", ""),
        ] {
            let script = r#"source "./$1"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                [[ $(complete -p "$1") =~ -F\ ([^ ]+) ]]
                "${BASH_REMATCH[1]}" "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}""#;
            let mut bash = std::process::Command::new("bash");
            bash.args(["-c", script, "bash"])
                .args(line.split(' '))
                .current_dir(directory.path().join("bash"));
            let output = bash.output().unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), offered, "{line}: {output:?}");
        }
    }

    #[test]
    #[ignore = "needs mandoc"]
    fn mandoc_finds_no_fault() {
        let directory = generated();
        let pages = ["man1", "man5"]
            .into_iter()
            .flat_map(|folder| fs::read_dir(directory.path().join(folder)).unwrap());
        let mut mandoc = std::process::Command::new("mandoc");
        let output = mandoc
            .args(["-Tlint", "-Wwarning"])
            .args(pages.map(|page| page.unwrap().path()))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
}
