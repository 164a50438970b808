//! Standard output: lines, and progress as a bar on a terminal or as plain lines in a job's log.

use std::fmt::Arguments;
use std::io::{IsTerminal, Write};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

/// The steps of a full bar.
const BAR_LENGTH: u64 = 1000;
/// The seconds between two states of the bar, and the most between two lines of a job's log.
const BAR_INTERVAL: f64 = 0.1;
const LINE_INTERVAL: f64 = 30.0;

pub struct Log {
    speaks: bool,
    on_terminal: bool,
    /// When progress was last shown, and how much.
    shown: (Instant, f64),
    bar: Option<ProgressBar>,
}

/// Open MPI gives every rank a terminal of its own, so under it what counts is where the launcher writes.
fn is_watched() -> bool {
    let launcher_has_terminal = || {
        let output = std::fs::read_link(format!("/proc/{}/fd/1", std::os::unix::process::parent_id()));
        output.is_ok_and(|path| {
            ["/dev/pts", "/dev/tty"].iter().any(|terminal| path.to_string_lossy().starts_with(terminal))
        })
    };
    std::io::stdout().is_terminal()
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
        && (std::env::var_os("OMPI_COMM_WORLD_SIZE").is_none() || launcher_has_terminal())
}

/// Text in which a user's part cannot move a terminal's cursor.
pub fn printable(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && letter != '\n', " ")
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("[{bar:20}] {percent:>3} %  {wide_msg}").expect("the template is valid");
    ProgressBar::with_draw_target(Some(BAR_LENGTH), ProgressDrawTarget::stdout()).with_style(style.progress_chars("#-"))
}

impl Log {
    pub fn new(speaks: bool) -> Self {
        Self { speaks, on_terminal: speaks && is_watched(), shown: (Instant::now(), 0.0), bar: None }
    }

    /// A closed pipe must not end a run.
    fn write(&self, text: Arguments) {
        let mut output = std::io::stdout().lock();
        if self.speaks {
            output.write_fmt(text).and_then(|()| output.flush()).ok();
        }
    }

    pub fn line(&mut self, text: Arguments) {
        self.end_progress();
        self.write(format_args!("{}\n", printable(&text.to_string())));
    }

    /// A line under a heading in the left margin.
    pub fn item(&mut self, heading: &str, text: Arguments) {
        self.line(format_args!("  {heading:<13}{text}"));
    }

    /// Shows that `share` of the work is done. A job's log gets a line for each tenth, and one each half minute.
    pub fn progress(&mut self, share: f64, text: impl FnOnce() -> String) {
        let (waited, before) = (self.shown.0.elapsed().as_secs_f64(), self.shown.1);
        let tenth = |share: f64| (10.0 * share + 1e-9).floor();
        if self.on_terminal && (waited > BAR_INTERVAL || share >= 1.0) {
            let bar = self.bar.get_or_insert_with(new_bar);
            bar.update(|state| state.set_pos((share * BAR_LENGTH as f64).round() as u64));
            bar.set_message(text());
        } else if self.speaks && !self.on_terminal && (waited > LINE_INTERVAL || tenth(share) > tenth(before)) {
            self.write(format_args!("{:5.0} %  {}\n", 100.0 * share, text()));
        } else {
            return;
        }
        self.shown = (Instant::now(), share);
    }

    /// The same for work that has few stages, each of which gets a line in a job's log.
    pub fn stage(&mut self, share: f64, text: String) {
        if self.on_terminal { self.progress(share, || printable(&text)) } else { self.line(format_args!("  {text}")) }
    }

    pub fn end_progress(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.abandon();
            self.write(format_args!("\n"));
        }
    }
}
