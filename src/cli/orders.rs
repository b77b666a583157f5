//! `tmr orders`.

use super::args::{Format, Orders};
use super::{Failure, Shell, files, watch};
use crate::driver::orders::weaken;
use crate::report::{orders, text};
use crate::verdict::Status;

pub(super) fn run(orders: &Orders, shell: &Shell) -> Result<Status, Failure> {
    let job = orders.job();
    let (outcome, weakening) = shell.within_limits(&watch::short_name(&job.file), |limits| {
        weaken(&job, &shell.disk, shell.timeout(), limits)
    });
    shell.dump(&outcome);
    shell.diagnose(&outcome);
    let (status, here) = (outcome.verdict.status(), files::here());
    let has_answer = status == Status::Verified || !weakening.changes.is_empty();
    match shell.format() {
        Format::Json => shell.print(&orders::json(&outcome, &weakening, &here)),
        _ if status == Status::Error => {}
        _ if !has_answer && !shell.is_quiet() => shell.print(&text::result(&outcome)),
        _ => {
            shell.print(&text::brief(&outcome));
            if !shell.is_quiet() {
                shell.print(&orders::list(&outcome, &weakening));
            }
            shell.print_verbatim(&orders::diff(&outcome, &weakening, &here));
        }
    }
    Ok(status)
}
