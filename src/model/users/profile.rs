//! The descriptive fields of a user, such as their name and e-mail address.

use serde::{Deserialize, Serialize};

use crate::model::contact::{self, TextRules};

/// A text field that describes a user. [`User::profile_field`](super::User::profile_field) reads
/// its value.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProfileField {
    FirstName,
    LastName,
    Email,
    Phone,
    Mobile,
    Address,
    City,
    State,
    Country,
    Company,
    Department,
    Custom1,
    Custom2,
    Custom3,
    DisplayName,
    AlternateEmails,
    PostalCode,
    Title,
    Birthdate,
}

impl ProfileField {
    /// Returns the name of the field in the REST API.
    pub fn api_name(self) -> &'static str {
        match self {
            Self::FirstName => "first_name",
            Self::LastName => "last_name",
            Self::Email => "email",
            Self::Phone => "phone_number",
            Self::Mobile => "mobile_number",
            Self::Address => "address",
            Self::City => "city",
            Self::State => "state",
            Self::Country => "country",
            Self::Company => "company",
            Self::Department => "department",
            Self::Custom1 => "custom1",
            Self::Custom2 => "custom2",
            Self::Custom3 => "custom3",
            Self::DisplayName => "display_name",
            Self::AlternateEmails => "alternate_emails",
            Self::PostalCode => "postal_code",
            Self::Title => "title",
            Self::Birthdate => "birthdate",
        }
    }

    /// Returns the length limit and the format of the field.
    pub fn text_rules(self) -> TextRules {
        let max_chars = TextRules::with_max_chars;
        match self {
            Self::FirstName | Self::LastName => max_chars(30),
            Self::Email => max_chars(254).with_format(contact::check_email),
            Self::AlternateEmails => max_chars(1024).with_format(contact::check_email_list),
            Self::Phone => max_chars(25),
            Self::Mobile => max_chars(25).with_format(contact::check_mobile_number),
            Self::Address => max_chars(80).multiline(),
            Self::City | Self::State | Self::PostalCode | Self::Birthdate => max_chars(40),
            Self::Country => max_chars(2).with_format(contact::check_country_code),
            Self::Company | Self::Department | Self::DisplayName | Self::Title => max_chars(255),
            Self::Custom1 | Self::Custom2 | Self::Custom3 => max_chars(255).multiline(),
        }
    }
}

/// The way in which a message reaches a user.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum DeliveryChannel {
    Email,
    Sms,
}

impl DeliveryChannel {
    /// Returns the profile field that holds the address to send to.
    pub fn required_field(self) -> ProfileField {
        match self {
            Self::Email => ProfileField::Email,
            Self::Sms => ProfileField::Mobile,
        }
    }
}
