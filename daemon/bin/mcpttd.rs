//! The daemon.

fn main() -> std::process::ExitCode {
    mcptt_daemon::main()
}
