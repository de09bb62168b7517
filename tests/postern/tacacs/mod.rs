//! TACACS+.

mod clients;
mod connections;
mod logins;
mod rules;
mod tls;
