//! Runs LDAP searches, in pages and with bounds on their size.

use std::time::Duration;

use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, LdapResult, Scope, SearchResult};

use super::LdapError;
use super::entry::RawLdapEntry;
use crate::model::LdapServer;
use crate::remote::call_trace::CallTrace;

/// This is within the default limits of both OpenLDAP (500) and Active Directory (1,000).
const PAGE_SIZE: i32 = 500;
const PAGE_TIMEOUT: Duration = Duration::from_secs(60);
pub(super) const MAX_PAGES: usize = 20_000;
pub(super) const MAX_ENTRIES: usize = 1_000_000;
/// Counts referrals and intermediate responses as well as entries.
const MAX_RESPONSES: usize = 2 * MAX_ENTRIES;

/// Asks for entries without any attributes (RFC 4511 section 4.5.1.8).
pub(super) const NO_ATTRIBUTES: &[&str] = &["1.1"];

/// A search of the whole subtree under `base_dn`. Referrals are not followed.
pub(super) struct SubtreeSearch<'a> {
    pub base_dn: &'a str,
    pub filter: &'a str,
    pub attributes: &'a [&'a str],
}

impl SubtreeSearch<'_> {
    /// Returns every entry that matches. If any page fails, the whole search fails.
    pub async fn run(
        &self,
        ldap: &mut Ldap,
        server: &LdapServer,
    ) -> Result<Vec<RawLdapEntry>, LdapError> {
        let Self { base_dn, filter, .. } = self;
        let call = CallTrace::start("LDAP search", &server.name);
        let result = self.fetch_all_pages(ldap).await;
        match &result {
            Ok(entries) => {
                call.finish(format_args!("found {} under {base_dn} for {filter}", entries.len()));
            }
            Err(error) => call.fail(error),
        }
        result
    }

    /// Uses the paged results control of RFC 2696. Each page comes with a cookie that asks for the
    /// next one, and the last with an empty cookie.
    async fn fetch_all_pages(&self, ldap: &mut Ldap) -> Result<Vec<RawLdapEntry>, LdapError> {
        let mut entries = Vec::new();
        let mut cookie = Vec::new();
        let mut responses = 0;
        for _ in 0..MAX_PAGES {
            let mut page = ldap
                .with_controls(PagedResults { size: PAGE_SIZE, cookie })
                .with_timeout(PAGE_TIMEOUT)
                .streaming_search(self.base_dn, Scope::Subtree, self.filter, self.attributes)
                .await?;
            // A directory may ignore the page size, so the limit is checked as responses arrive.
            while let Some(response) = page.next().await? {
                responses += 1;
                if !response.is_ref() && !response.is_intermediate() {
                    entries.push(RawLdapEntry::parse(response).ok_or(LdapError::MalformedEntry)?);
                }
                if entries.len() > MAX_ENTRIES || responses > MAX_RESPONSES {
                    return Err(LdapError::TooManyEntries);
                }
            }
            let result = page.finish().await.success()?;
            cookie = next_page_cookie(&result)?;
            if cookie.is_empty() {
                return Ok(entries);
            }
        }
        Err(LdapError::TooManyPages)
    }
}

/// Checks that the base DN exists, and that the service account may read it.
pub(super) async fn read_base_dn(ldap: &mut Ldap, server: &LdapServer) -> Result<(), LdapError> {
    let call = CallTrace::start("LDAP search for the base DN", &server.name);
    let response =
        ldap.search(&server.base_dn, Scope::Base, "(objectClass=*)", NO_ATTRIBUTES).await;
    let result = response.and_then(SearchResult::success);
    call.finish_with(&result);
    result.map_err(LdapError::UnreadableBaseDn)?;
    Ok(())
}

/// Reads one attribute of one entry.
pub(super) async fn read_entry(
    ldap: &mut Ldap,
    server: &LdapServer,
    dn: &str,
    attribute: &str,
) -> Result<RawLdapEntry, LdapError> {
    let call = CallTrace::start("LDAP read", &server.name);
    let mut responses =
        ldap.streaming_search(dn, Scope::Base, "(objectClass=*)", [attribute]).await?;
    let response = responses.next().await?;
    // The result comes after the one entry. Anything further is not read, which bounds the memory.
    if response.is_some() && responses.next().await?.is_some() {
        return Err(LdapError::MalformedResult);
    }
    responses.finish().await.success()?;
    call.finish(format_args!("read {attribute} of {dn}"));
    response.and_then(RawLdapEntry::parse).ok_or(LdapError::MalformedEntry)
}

/// Returns the cookie for the next page. It is empty if the directory does not page its results.
fn next_page_cookie(result: &LdapResult) -> Result<Vec<u8>, LdapError> {
    for control in &result.ctrls {
        if let Control(Some(ControlType::PagedResults), raw_control) = control {
            let cookie = raw_control.val.as_deref().and_then(parse_cookie);
            return cookie.ok_or(LdapError::MalformedPage);
        }
    }
    Ok(Vec::new())
}

/// Reads the cookie, which is the last field of the control. ldap3 has a parser for this, but it
/// panics on malformed input.
fn parse_cookie(control_value: &[u8]) -> Option<Vec<u8>> {
    let (_rest, sequence) = ldap3::asn1::parse_tag(control_value).ok()?;
    sequence.expect_constructed()?.pop()?.expect_primitive()
}
