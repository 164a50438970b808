//! The defaults that we give Open MPI, where neither the site nor the user has chosen.
//!
//! A program can set a parameter only in its environment, which outranks the site's files. So those files are read first.

use std::collections::HashMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;
use std::ptr::{null, null_mut};

use super::launcher;

const PREFIX: &str = "OMPI_MCA_";

/// The parameters that are set, by name.
#[derive(Default)]
struct Settings(HashMap<String, String>);

impl Settings {
    /// Adds those of a file's `text` that are not set yet. A line is `name = value` or `--mca name value`.
    fn add_file(&mut self, text: &str) {
        // Within a file, the last line holds.
        for line in text.lines().rev().map(str::trim).filter(|line| !line.starts_with('#')) {
            let line = line.trim_start_matches('-').strip_prefix("mca ").unwrap_or(line).trim_start();
            if let Some((name, value)) = line.split_once(['=', ' ', '\t']) {
                let short = ["ompi_", "opal_"].iter().find_map(|project| name.strip_prefix(project)).unwrap_or(name);
                self.0.entry(short.into()).or_insert(value.trim_matches(['=', ' ', '\t', '"', '\'']).into());
            }
        }
    }

    /// Whether the choice within a `framework` is still open, and includes all these `components`.
    fn leaves_open(&self, framework: &str, components: &[&str]) -> bool {
        let has_priority = |name: &String| name.starts_with(&format!("{framework}_")) && name.ends_with("_priority");
        let excludes_others = |list: &str| !list.split(',').any(|name| components.contains(&name.trim()));
        let choice = self.0.get(framework).filter(|choice| !choice.is_empty());
        !self.0.keys().any(has_priority)
            && choice.is_none_or(|choice| choice.strip_prefix('^').is_some_and(excludes_others))
    }

    /// Our defaults for a job, less those that would go against a setting.
    fn defaults(&self, job: Job) -> Vec<(&'static str, &'static str)> {
        let mut defaults = Vec::new();
        if job.is_alone {
            // No ssh is needed, and no session folder, which all such processes would share and remove under each other.
            defaults.extend([("ess_singleton_isolated", "1"), ("orte_create_session_dirs", "0")]);
        }
        if job.is_in_container {
            // A container forbids one process to read another's memory, and Open MPI would say so at each message.
            defaults.extend([("btl_vader_single_copy_mechanism", "none"), ("smsc", "^cma")]);
        }
        defaults.retain(|(name, _)| !self.0.contains_key(*name));
        let has_shared_memory = self.leaves_open("pml", &["ob1"])
            && self.leaves_open("btl", &["self", "vader", "sm"])
            && self.leaves_open("mtl", &[]);
        if job.is_on_one_node && has_shared_memory {
            // One node needs no search for network cards, which takes a quarter of a second.
            defaults.push(("pml", "ob1"));
        }
        if !job.is_alone && self.leaves_open("io", &["romio314", "romio321", "romio341"]) {
            // Prefer ROMIO. Open MPI's own MPI-IO leaves lock files and a named semaphore behind a killed job, on which
            // the next one can hang.
            defaults.push(("io_ompio_priority", "1"));
        }
        defaults
    }
}

#[derive(Clone, Copy)]
struct Job {
    is_alone: bool,
    is_on_one_node: bool,
    is_in_container: bool,
}

/// The files that Open MPI takes parameters from, the strongest first. None under another MPI.
///
/// MPI's tools interface would tell as well, but it loads every component, which is the very wait that we would save.
fn parameter_files() -> Option<Vec<String>> {
    type Start = unsafe extern "C" fn(*mut c_int, *mut c_void) -> c_int;
    type Find = unsafe extern "C" fn(*const c_char, *const c_char, *const c_char, *const c_char) -> c_int;
    type Get = unsafe extern "C" fn(c_int, *mut *const *const c_char, *mut c_void, *mut c_void) -> c_int;
    // SAFETY: these functions have these signatures in `opal.h` and `mca_base_var.h` of Open MPI 2 to 5. The first counts
    // its calls, so MPI can start after it. The value of a text parameter is a pointer to a string, which may be null.
    unsafe {
        let symbol = |name: &CStr| Some(libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr())).filter(|at| !at.is_null());
        let start = transmute::<*mut c_void, Start>(symbol(c"opal_init_util")?);
        let find = transmute::<*mut c_void, Find>(symbol(c"mca_base_var_find")?);
        let get = transmute::<*mut c_void, Get>(symbol(c"mca_base_var_get_value")?);
        if start(null_mut(), null_mut()) != 0 {
            return None;
        }
        let text = |name: &CStr| {
            let (index, mut value) = (find(c"opal".as_ptr(), c"mca".as_ptr(), c"base".as_ptr(), name.as_ptr()), null());
            let is_found = index >= 0 && get(index, &mut value, null_mut(), null_mut()) == 0 && !(*value).is_null();
            is_found.then(|| CStr::from_ptr(*value).to_string_lossy().into_owned())
        };
        let lists = [text(c"override_param_file").unwrap_or_default(), text(c"param_files")?];
        Some(lists.iter().flat_map(|list| list.split([',', ':'])).map(String::from).collect())
    }
}

/// Puts our defaults into the environment, before MPI starts.
///
/// # Safety
/// No other thread uses the environment.
pub unsafe fn set_defaults() {
    let Some(files) = parameter_files() else { return };
    let mut settings = Settings::default();
    for (name, value) in std::env::vars_os() {
        if let Some(name) = name.to_string_lossy().strip_prefix(PREFIX) {
            settings.0.insert(name.into(), value.to_string_lossy().into());
        }
    }
    for bytes in files.iter().filter_map(|file| std::fs::read(file).ok()) {
        settings.add_file(&String::from_utf8_lossy(&bytes));
    }
    let is_alone = launcher::is_alone();
    let job = Job {
        is_alone,
        is_on_one_node: is_alone || launcher::is_on_one_node(),
        is_in_container: ["/.dockerenv", "/run/.containerenv"].iter().any(|mark| std::path::Path::new(mark).exists()),
    };
    for (name, value) in settings.defaults(job) {
        // SAFETY: the caller vouches for it.
        unsafe { std::env::set_var(format!("{PREFIX}{name}"), value) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn defaults_under(file: &str) -> String {
        let mut settings = Settings::default();
        settings.add_file(file);
        let defaults = settings.defaults(Job { is_alone: false, is_on_one_node: true, is_in_container: false });
        defaults.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_default_yields_to_any_setting_that_it_would_undo() {
        assert_eq!(defaults_under("# pml = ucx\npml = ^ucx\nbtl = ^uct,openib\nmtl=^ofi"), "pml io_ompio_priority");
        for file in
            ["pml = ucx", "pml=^ob1", "btl = ^tcp, vader", "--mca mtl psm2", "ompi_pml=cm", "pml_ucx_priority = 9"]
        {
            assert_eq!(defaults_under(file), "io_ompio_priority", "{file}");
        }
        for file in ["io = ompio", "io = \"^romio321\"", "io_ompio_priority = 90", "pml = ucx\npml = ^ucx\nio=ompio"] {
            assert_eq!(defaults_under(file), "pml", "{file}");
        }
    }
}
