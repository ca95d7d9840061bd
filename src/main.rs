fn main() -> std::process::ExitCode {
    mlsnet::unstable::main()
}
