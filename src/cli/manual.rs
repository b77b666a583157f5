//! One manual page with the flags of every command.

use clap::Command;
use clap_mangen::Man;

pub(super) fn page(tmr: Command) -> String {
    let mut page = Vec::new();
    let mut write = || {
        Man::new(tmr.clone()).render(&mut page)?;
        for command in tmr
            .get_subcommands()
            .filter(|it| it.get_arguments().next().is_some())
        {
            let (heading, mut options) = (command.get_name().to_uppercase(), Vec::new());
            Man::new(command.clone()).render_options_section(&mut options)?;
            let options =
                String::from_utf8_lossy(&options).replace(".SH OPTIONS", &format!(".SH {heading}"));
            page.extend(options.bytes());
        }
        std::io::Result::Ok(())
    };
    write().expect("writing to memory does not fail");
    String::from_utf8_lossy(&page).into_owned()
}
