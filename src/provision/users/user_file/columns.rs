//! The columns of a CSV file of users: their headings, their order and the syntax of their cells.

use std::borrow::Cow;

use ProfileField::*;
use UserColumn::*;

use super::group_cell;
use super::outcome::CellProblem;
use crate::model::{CodeDelivery, ProfileField, Timestamp, User};
use crate::store::Snapshot;
use crate::wire::sheet::SheetLayout;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum UserColumn {
    Username,
    Profile(ProfileField),
    /// A password in clear text, or a hash in a format that Postern recognises.
    Password,
    /// A column that may hold only a hash. An export does not have it, so it is not in `ALL`.
    PasswordHash,
    /// A token's serial number, or `email`, `sms` or `dual` for codes that are sent.
    Otp,
    OtpOnly,
    /// Group names, separated by semicolons. See [`group_cell`].
    Groups,
}

pub(super) const LAYOUT: SheetLayout<UserColumn> = SheetLayout {
    column_for_heading: UserColumn::from_heading,
    key_column: Username,
    headerless_orders: &[&UserColumn::ALL, &TWELVE_COLUMNS, &SIX_COLUMNS],
    mismatch_message: "The file needs a header row with a username column, or else 6, 12 or 24 columns.",
    max_rows: 500_000,
};

const SIX_COLUMNS: [UserColumn; 6] =
    [Username, Profile(FirstName), Profile(LastName), Profile(Email), Profile(Mobile), Password];

#[rustfmt::skip]
const TWELVE_COLUMNS: [UserColumn; 12] = [
    Username, Profile(FirstName), Profile(LastName), Profile(Email), Profile(Mobile), Password,
    Otp, Profile(Custom1), Profile(Custom2), Profile(Custom3), OtpOnly, Groups,
];

impl UserColumn {
    /// The columns of an export, in order.
    #[rustfmt::skip]
    pub const ALL: [Self; 24] = [
        Username, Profile(DisplayName), Profile(FirstName), Profile(LastName), Profile(Email),
        Profile(AlternateEmails), Profile(Phone), Profile(Mobile), Profile(Address), Profile(City),
        Profile(State), Profile(PostalCode), Profile(Country), Profile(Company),
        Profile(Department), Profile(Title), Profile(Birthdate), Profile(Custom1),
        Profile(Custom2), Profile(Custom3), Password, Otp, OtpOnly, Groups,
    ];

    pub fn heading(self) -> &'static str {
        match self {
            Username => "username",
            Profile(Phone) => "phone",
            Profile(Mobile) => "mobile",
            Profile(Address) => "street",
            Profile(field) => field.api_name(),
            Password => "password",
            PasswordHash => "password_hash",
            Otp => "otp",
            OtpOnly => "otp_only",
            Groups => "groups",
        }
    }

    /// Finds a column by its own heading, by its name in the API, or by a heading that other
    /// products use. `heading` is in lower case, without spaces or underscores.
    fn from_heading(heading: &str) -> Option<Self> {
        let is_heading = |name: &str| name.replace('_', "") == heading;
        let mut columns = Self::ALL.into_iter().chain([PasswordHash]);
        if let Some(column) = columns.find(|column| is_heading(column.heading())) {
            return Some(column);
        }
        if let Some(column) = Self::find_by_api_field(is_heading) {
            return Some(column);
        }
        match heading {
            "user" | "login" => Some(Username),
            "givenname" => Some(Profile(FirstName)),
            "surname" => Some(Profile(LastName)),
            "emailaddress" | "mail" => Some(Profile(Email)),
            "streetaddress" => Some(Profile(Address)),
            "zip" | "postcode" => Some(Profile(PostalCode)),
            "group" | "usergroups" => Some(Groups),
            _ => None,
        }
    }

    /// Finds the column that stands for an API field whose name passes `is_wanted`.
    pub fn find_by_api_field(is_wanted: impl Fn(&str) -> bool) -> Option<Self> {
        Self::ALL.into_iter().find(|column| match *column {
            Profile(field) => is_wanted(field.api_name()),
            Otp => is_wanted("token_serial") || is_wanted("token_type"),
            OtpOnly => is_wanted("ftk_only"),
            other => is_wanted(other.heading()),
        })
    }

    /// Returns what an export writes in this column for `user`.
    pub fn export_cell<'a>(
        self,
        view: &'a Snapshot,
        user: &'a User,
        now: Timestamp,
    ) -> Cow<'a, str> {
        match self {
            Username => user.name.as_str().into(),
            Profile(field) => user.profile_field(field).into(),
            Password | PasswordHash => "".into(),
            Otp => otp_cell(view, user).into(),
            OtpOnly if user.password.is_none() => "true".into(),
            OtpOnly => "false".into(),
            Groups => group_cell::write(view, user, now).into(),
        }
    }
}

fn otp_cell<'a>(view: &'a Snapshot, user: &User) -> &'a str {
    match user.token.and_then(|id| view.get(id)) {
        Some(token) => &token.serial,
        None => user.code_delivery.map_or("", code_delivery_name),
    }
}

fn code_delivery_name(delivery: CodeDelivery) -> &'static str {
    match delivery {
        CodeDelivery::Email => "email",
        CodeDelivery::Sms => "sms",
        CodeDelivery::Dual => "dual",
    }
}

/// Reads an `otp` cell that names a way to send codes. Returns `None` for a token's serial number.
pub(super) fn parse_code_delivery(cell: &str) -> Option<CodeDelivery> {
    [CodeDelivery::Email, CodeDelivery::Sms, CodeDelivery::Dual]
        .into_iter()
        .find(|delivery| code_delivery_name(*delivery).eq_ignore_ascii_case(cell))
}

/// Reads a true or false cell. Excel writes TRUE and FALSE in the user's language.
pub(super) fn parse_boolean(cell: &str) -> Result<bool, CellProblem> {
    const TRUE_WORDS: &str = "true 1 yes y wahr vrai verdadero vero verdadeiro waar sant sand \
        sann tosi prawda pravda igaz doğru истина істина αληθές";
    const FALSE_WORDS: &str = "false 0 no n falsch faux falso onwaar falskt falsk usann epätosi \
        fałsz nepravda hamis yanliş ложь хибність ψευδές";

    let cell = cell.to_lowercase();
    if TRUE_WORDS.split(' ').any(|word| word == cell) {
        Ok(true)
    } else if FALSE_WORDS.split(' ').any(|word| word == cell) {
        Ok(false)
    } else {
        Err(CellProblem::NotBoolean)
    }
}
