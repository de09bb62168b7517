//! Reads lists from the API page by page, and finds records by name.

use std::collections::HashSet;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use serde_json::Value;

use super::{ApiClient, QueryPairs, with_query};
use crate::cli::json::{field_text, page_meta, page_records};
use crate::cli::output;

/// The most records that the server puts in one page.
pub const MAX_PAGE_SIZE: usize = 1000;

/// An API resource whose records can be looked up by name.
pub struct NamedResource {
    pub path: &'static str,
    /// The query parameter that selects a record by its name.
    pub name_filter: &'static str,
    /// What messages call one record, such as `user`.
    pub noun: &'static str,
    /// The subcommand that lists the records, which is suggested when a name is not found.
    pub list_command: &'static str,
}

impl ApiClient {
    /// Looks a record up by name. Returns `None` if there is no such record.
    pub fn find_by_name(&self, resource: &NamedResource, name: &str) -> Result<Option<Value>> {
        // A group would otherwise come with all its members.
        let query = [(resource.name_filter, name), ("return_members", "false")];
        let page = self.get(&with_query(resource.path, &query))?;
        Ok(page_records(&page).first().cloned())
    }

    /// Looks a record up by name, and fails if there is no such record.
    pub fn get_by_name(&self, resource: &NamedResource, name: &str) -> Result<Value> {
        let NamedResource { noun, list_command, .. } = resource;
        self.find_by_name(resource, name)?
            .with_context(|| format!("there is no {noun} \"{name}\"; see `postern {list_command}`"))
    }

    /// Looks up every name, and returns each record once. Fails if any name is unknown, so that a
    /// typing mistake stops a command before it changes anything.
    pub fn get_all_by_name(
        &self,
        resource: &NamedResource,
        names: &[String],
    ) -> Result<Vec<Value>> {
        let mut records = Vec::new();
        let mut seen_ids = HashSet::new();
        for name in names {
            let record = self.get_by_name(resource, name)?;
            if seen_ids.insert(field_text(&record, "id")) {
                records.push(record);
            }
        }
        Ok(records)
    }

    /// Fetches every record of a list.
    pub fn list_all(&self, path: &str, filters: &QueryPairs<'_>) -> Result<Vec<Value>> {
        self.list_up_to(path, filters, usize::MAX)
    }

    /// Fetches the first `limit` records of a list.
    pub fn list_up_to(
        &self,
        path: &str,
        filters: &QueryPairs<'_>,
        limit: usize,
    ) -> Result<Vec<Value>> {
        let mut records = Vec::new();
        self.for_each_up_to(path, filters, limit, |record| {
            records.push(record.clone());
            Ok(())
        })?;
        Ok(records)
    }

    /// Calls `visit` on every record of a list, holding only one page in memory.
    pub fn for_each(
        &self,
        path: &str,
        filters: &QueryPairs<'_>,
        visit: impl FnMut(&Value) -> Result<()>,
    ) -> Result<()> {
        self.for_each_up_to(path, filters, usize::MAX, visit)
    }

    /// Calls `visit` on the first `limit` records of a list. A progress bar appears if that takes
    /// more than one page.
    pub fn for_each_up_to(
        &self,
        path: &str,
        filters: &QueryPairs<'_>,
        limit: usize,
        mut visit: impl FnMut(&Value) -> Result<()>,
    ) -> Result<()> {
        if limit == 0 {
            return Ok(());
        }
        let page_size = limit.min(MAX_PAGE_SIZE).to_string();
        let mut page_path = with_query(path, &[filters, &[("limit", &page_size)]].concat());
        let mut remaining = limit;
        let mut progress: Option<ProgressBar> = None;
        loop {
            let page = self.get(&page_path)?;
            let records = page_records(&page);
            let mut visit_page = || records.iter().take(remaining).try_for_each(&mut visit);
            match &progress {
                // `visit` may print, so the bar is hidden meanwhile.
                Some(bar) => bar.suspend(visit_page)?,
                None => visit_page()?,
            }

            remaining = remaining.saturating_sub(records.len());
            match page_meta(&page, "next").as_str() {
                Some(next_path) if remaining > 0 => page_path = next_path.to_owned(),
                _ => return Ok(()),
            }
            let bar = progress
                .get_or_insert_with(|| output::progress("Reading", expected_total(&page, limit)));
            bar.set_position((limit - remaining) as u64);
        }
    }
}

/// Returns how many records will be read in all, or `None` if the server gave no exact count.
fn expected_total(page: &Value, limit: usize) -> Option<u64> {
    if page_meta(page, "truncated") == true {
        return None;
    }
    let total = page_meta(page, "total_count").as_u64()?;
    Some(total.min(limit as u64))
}
