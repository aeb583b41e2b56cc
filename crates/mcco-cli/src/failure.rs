//! Errors and exit codes.

use mcco_apps::files::FileError;
use mcco_estimate::{Error, InvalidInput, Status};

pub struct Failure {
    pub code: u8,
    pub message: String,
}

impl Failure {
    /// For errors that name files, which must not be taken for options.
    pub fn verbatim(error: Error) -> Self {
        Self { message: error.to_string(), ..error.into() }
    }
}

pub fn exit_code(status: Status) -> u8 {
    match status {
        Status::Complete | Status::Converged => 0,
        Status::Interrupted => 128 + crate::watch::caught_signal(),
        _ => 3,
    }
}

impl From<InvalidInput> for Failure {
    /// The libraries name an option as `max_level`; here the user typed `--max-level`.
    fn from(error: InvalidInput) -> Self {
        let flag = error.name().replace('_', "-");
        let mut message = error.to_string();
        let cli = <crate::args::Cli as clap::CommandFactory>::command();
        let mut arguments = cli.get_subcommands().flat_map(|command| command.get_arguments());
        if arguments.any(|arg| arg.get_long() == Some(&flag)) {
            message.replace_range(..flag.len(), &format!("--{flag}"));
        }
        for name in ["max_level", "max_seconds", "max_scenarios"] {
            message =
                message.replace(&format!(" {name} "), &format!(" --{} ", name.replace('_', "-")));
        }
        Self { code: 2, message }
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self { code: 2, message: error.to_string() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(invalid) => invalid.into(),
            Error::Stopped { status, .. } => {
                Self { code: exit_code(status), message: error.to_string() }
            }
            _ => Self { code: 1, message: error.to_string() },
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self { code: 1, message: format!("cannot write the output: {error}") }
    }
}

impl From<mcco_bounds::Error> for Failure {
    fn from(error: mcco_bounds::Error) -> Self {
        let is_option =
            matches!(error, mcco_bounds::Error::Assumption { name: "epsilon" | "beta", .. });
        Self { code: 2, message: format!("{}{error}", if is_option { "--" } else { "" }) }
    }
}
