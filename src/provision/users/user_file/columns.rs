//! The columns of a file of users.

use std::borrow::Cow;

use crate::model::{CodeDelivery, ProfileField, User};
use crate::store::Snapshot;
use crate::wire::sheet::SheetLayout;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum UserColumn {
    Username,
    Of(ProfileField),
    Password,
    PasswordHash,
    Otp,
    OtpOnly,
    Groups,
}

use ProfileField::*;
use UserColumn::*;

pub(super) const DELIVERIES: [(&str, CodeDelivery); 3] =
    [("email", CodeDelivery::Email), ("sms", CodeDelivery::Sms), ("dual", CodeDelivery::Dual)];

const SIX: [UserColumn; 6] =
    [Username, Of(FirstName), Of(LastName), Of(Email), Of(Mobile), Password];
const TWELVE: [UserColumn; 12] = {
    let [a, b, c, d, e, f] = SIX;
    [a, b, c, d, e, f, Otp, Of(Custom1), Of(Custom2), Of(Custom3), OtpOnly, Groups]
};

pub(super) const LAYOUT: SheetLayout<UserColumn> = SheetLayout {
    column_for_heading: UserColumn::by_heading,
    key_column: Username,
    headerless_orders: &[&UserColumn::ALL, &TWELVE, &SIX],
    mismatch_message: "The file needs a header row with a username column, or else 6, 12 or 24 columns.",
};

impl UserColumn {
    #[rustfmt::skip]
    pub const ALL: [Self; 24] = [
        Username, Of(DisplayName), Of(FirstName), Of(LastName), Of(Email), Of(AlternateEmails),
        Of(Phone), Of(Mobile), Of(Address), Of(City), Of(State), Of(PostalCode), Of(Country),
        Of(Company), Of(Department), Of(Title), Of(Birthdate), Of(Custom1), Of(Custom2),
        Of(Custom3), Password, Otp, OtpOnly, Groups,
    ];

    pub fn heading(self) -> &'static str {
        match self {
            Username => "username",
            Of(Phone) => "phone",
            Of(Mobile) => "mobile",
            Of(Address) => "street",
            Of(detail) => detail.api_name_and_limits().0,
            Password => "password",
            PasswordHash => "password_hash",
            Otp => "otp",
            OtpOnly => "otp_only",
            Groups => "groups",
        }
    }

    fn by_heading(heading: &str) -> Option<Self> {
        let is = |name: &str| name.replace('_', "") == heading;
        let own = Self::ALL.into_iter().chain([PasswordHash]).find(|column| is(column.heading()));
        own.or_else(|| Self::by_field(is)).or(match heading {
            "user" | "login" => Some(Username),
            "givenname" => Some(Of(FirstName)),
            "surname" => Some(Of(LastName)),
            "emailaddress" | "mail" => Some(Of(Email)),
            "streetaddress" => Some(Of(Address)),
            "zip" | "postcode" => Some(Of(PostalCode)),
            "group" | "usergroups" => Some(Groups),
            _ => None,
        })
    }

    /// By the name of a field in the API.
    pub fn by_field(is: impl Fn(&str) -> bool) -> Option<Self> {
        Self::ALL.into_iter().find(|column| match column {
            Of(detail) => is(detail.api_name_and_limits().0),
            Otp => is("token_serial") || is("token_type"),
            OtpOnly => is("ftk_only"),
            other => is(other.heading()),
        })
    }

    pub fn show<'a>(self, view: &'a Snapshot, user: &'a User) -> Cow<'a, str> {
        match self {
            Username => user.name.as_str().into(),
            Of(detail) => user.profile_field(detail).into(),
            Password | PasswordHash => "".into(),
            Otp => {
                let sent = DELIVERIES
                    .iter()
                    .find(|(_, by)| user.code_delivery == Some(*by))
                    .map(|found| found.0);
                let token = user.token.and_then(|id| view.get(id));
                token.map(|token| token.serial.as_str()).or(sent).unwrap_or("").into()
            }
            OtpOnly => if user.password.is_none() { "true" } else { "false" }.into(),
            Groups => {
                let groups =
                    view.groups_for_user(user.id).into_iter().filter_map(|id| view.get(id));
                groups
                    .map(|group| group.name.replace(';', "\\;"))
                    .collect::<Vec<_>>()
                    .join(";")
                    .into()
            }
        }
    }
}

pub(super) fn group_names(cell: &str) -> Vec<String> {
    let cell = cell.replace("\\;", "\0");
    cell.split(';')
        .map(|name| name.trim().replace('\0', ";"))
        .filter(|name| !name.is_empty())
        .collect()
}

/// Excel writes TRUE and FALSE in the user's language.
pub(super) fn flag(cell: &str) -> Option<bool> {
    const TRUE: &str = "true 1 yes y wahr vrai verdadero vero verdadeiro waar sant sand sann tosi \
        prawda pravda igaz doğru истина істина αληθές";
    const FALSE: &str = "false 0 no n falsch faux falso onwaar falskt falsk usann epätosi \
        fałsz nepravda hamis yanliş ложь хибність ψευδές";
    let cell = cell.to_lowercase();
    [(TRUE, true), (FALSE, false)]
        .into_iter()
        .find(|(words, _)| words.split(' ').any(|word| word == cell))
        .map(|found| found.1)
}
