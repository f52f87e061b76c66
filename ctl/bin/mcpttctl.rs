//! The client.

fn main() -> std::process::ExitCode {
    mcptt_ctl::main()
}
