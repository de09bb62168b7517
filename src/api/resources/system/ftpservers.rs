//! `/ftpservers/`: the FTP and SFTP servers to which backups and logs are uploaded.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, NumberField, OutboundSecrets, Resource, SecretField, TextRules,
    at,
};
use crate::model::contact::check_host;
use crate::model::{FtpServer, PermissionArea};
use crate::provision::system::uploads;

pub fn declare() -> Resource<FtpServer> {
    let mut resource = Resource::<FtpServer>::new(
        "ftpservers",
        PermissionArea::FtpServers,
        "GET POST",
        "GET PUT PATCH DELETE",
        "The FTP and SFTP servers to which backups and logs are uploaded.",
    );
    resource
        .field("name", TextRules::with_max_chars(255), "The server's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "address",
            TextRules::with_max_chars(253).with_format(check_host),
            "The server's DNS name or IP address.",
        )
        .stored_at(at!(address))
        .required();
    resource
        .field("port", NumberField(1, u16::MAX), "The server's TCP port. SFTP usually uses 22.")
        .stored_at(at!(port));
    resource
        .field(
            "username",
            TextRules::with_max_chars(255),
            "The username to log in with. Leave it empty for anonymous FTP.",
        )
        .stored_at(at!(username));
    resource
        .field(
            "password",
            SecretField(TextRules::with_max_chars(1024)),
            "The password to log in with. Plain FTP sends it unencrypted.",
        )
        .setter(|draft, password| draft.record.password = password);
    resource
        .field(
            "conn_type",
            ChoiceField::new(&[("ftp", false), ("sftp", true)]),
            "Choose the protocol to upload with.",
        )
        .stored_at(at!(sftp));
    resource
        .field("anonymous", BoolField, "This is true if the username is empty.")
        .getter(|server| server.username.is_empty());
    resource
        .field(
            "host_key",
            TextRules::with_max_chars(1024).multiline(),
            "The SSH host key that an SFTP server must have. If this is empty, Postern saves the \
            first key that it sees, and requires that key from then on.",
        )
        .stored_at(at!(host_key));
    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["address", "port", "conn_type", "host_key"],
        secrets: |server| vec![("password", &server.password)],
    });
    resource.save = |writer, draft| uploads::save_ftp_server(writer.transaction, draft.record);
    resource
}
