//! `/ftpservers/`.

use crate::api::resource::{Choice, EXACT, Flag, Number, Outbound, Resource, SecretText, Text, at};
use crate::model::{Area, FtpServer, contact};
use crate::provision::uploads;

pub fn declare() -> Resource<FtpServer> {
    let about = "Where backups and logs are uploaded.";
    let mut r = Resource::<FtpServer>::new(
        "ftpservers",
        Area::FtpServers,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(255), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", Text::max(253).checked(contact::host), "Its name or address.")
        .stored(at!(address))
        .required();
    r.field("port", Number(1, u16::MAX), "SFTP usually needs 22.").stored(at!(port));
    r.field("username", Text::max(255), "Empty for anonymous FTP.").stored(at!(username));
    r.field("password", SecretText(Text::max(1024)), "FTP sends it in clear.")
        .set(|d, password| d.record.password = password);
    r.field("conn_type", Choice::of(&[("ftp", false), ("sftp", true)]), "The protocol.")
        .stored(at!(sftp));
    r.field("anonymous", Flag, "It has no username.").get(|server| server.username.is_empty());
    r.field(
        "host_key",
        Text::max(1024).multiline(),
        "For SFTP. If it is empty, the first key that is seen is pinned.",
    )
    .stored(at!(host_key));
    r.sends_secrets = Some(Outbound {
        destination: &["address", "port", "conn_type", "host_key"],
        secrets: |server| vec![("password", &server.password)],
    });
    r.save = |w, draft| uploads::save_server(w.transaction, draft.record);
    r
}
