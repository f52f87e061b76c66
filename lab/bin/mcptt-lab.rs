//! The lab.

fn main() -> std::process::ExitCode {
    mcptt_lab::main()
}
