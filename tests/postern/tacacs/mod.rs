//! Tests of TACACS+ (RFC 8907).
//!
//! Most use [`TacacsTestClient`](crate::support::TacacsTestClient), which describes each reply in a
//! line of text: `pass` or `fail` for a login, `add` or `replace` and the arguments for a permitted
//! authorization, and `closed` if the server hung up.

mod clients;
mod connections;
mod enable_secret;
mod logins;
mod messages;
mod patterns;
mod rules;
mod tls;
