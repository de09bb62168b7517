//! Updates a setting that selects either everything or the items of a list, such as `all_users`
//! together with `groups`.

/// What a request says about an "all" flag and its list. `None` means "not mentioned".
pub(super) struct SelectionChange<T> {
    pub all: Option<bool>,
    pub items: Option<Vec<T>>,
}

impl<T> SelectionChange<T> {
    /// Applies the change to the stored flag and list, so that they never contradict each other.
    ///
    /// A list with anything in it wins over the flag. An empty list without the flag selects
    /// nothing, so that removing the last item never selects everything.
    pub fn apply(self, stored_all: &mut bool, stored_items: &mut Vec<T>) {
        if let Some(items) = self.items {
            *stored_all = self.all == Some(true) && items.is_empty();
            *stored_items = items;
            return;
        }
        if let Some(all) = self.all {
            *stored_all = all;
        }
        if *stored_all {
            stored_items.clear();
        }
    }
}
