//! `/ftpservers/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    at,
};
use crate::model::{FtpServer, PermissionArea, contact};
use crate::provision::system::uploads;

pub fn declare() -> Resource<FtpServer> {
    let about = "Where backups and logs are uploaded.";
    let mut r = Resource::<FtpServer>::new(
        "ftpservers",
        PermissionArea::FtpServers,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(255), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "address",
        TextRules::with_max_chars(253).with_validator(contact::validate_host),
        "Its name or address.",
    )
    .stored_at(at!(address))
    .required();
    r.field("port", NumberField(1, u16::MAX), "SFTP usually needs 22.").stored_at(at!(port));
    r.field("username", TextRules::with_max_chars(255), "Empty for anonymous FTP.")
        .stored_at(at!(username));
    r.field("password", SecretField(TextRules::with_max_chars(1024)), "FTP sends it in clear.")
        .setter(|d, password| d.record.password = password);
    r.field("conn_type", ChoiceField::new(&[("ftp", false), ("sftp", true)]), "The protocol.")
        .stored_at(at!(sftp));
    r.field("anonymous", BoolField, "It has no username.")
        .getter(|server| server.username.is_empty());
    r.field(
        "host_key",
        TextRules::with_max_chars(1024).multiline(),
        "For SFTP. If it is empty, the first key that is seen is pinned.",
    )
    .stored_at(at!(host_key));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "conn_type", "host_key"],
        secrets: |server| vec![("password", &server.password)],
    });
    r.save = |w, draft| uploads::save_ftp_server(w.transaction, draft.record);
    r
}
