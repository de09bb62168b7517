//! Creating and changing local users.

use super::passwords::{self, NewPassword};
use super::{Context, tokens};
use crate::model::{Delivery, Detail, Disabled, Id, Recovery, TokenType, User};
use crate::store::{Invalid, Snapshot, Transaction};

/// What a request says beyond the fields that are stored as given. `None` is "not mentioned".
#[derive(Default)]
pub struct UserChange {
    pub password: Option<NewPassword>,
    pub token_only: Option<bool>,
    pub active: Option<bool>,
    pub reason: Option<Disabled>,
    pub token_auth: Option<bool>,
    pub token_type: Option<Option<TokenType>>,
    pub token_serial: Option<String>,
    pub token_from_analyzer: bool,
    pub recovery_by_question: Option<bool>,
    pub recovery_question: Option<String>,
    pub recovery_answer: Option<NewPassword>,
}

pub fn save(
    transaction: &mut Transaction,
    context: Context<'_>,
    mut user: User,
    change: &UserChange,
) -> Result<Id<User>, Invalid> {
    check_expiry(transaction, context, &user)?;
    set_status(context, &mut user, change)?;
    set_token(transaction, &mut user, change)?;
    set_password(transaction, context, &mut user, change)?;
    set_recovery(&mut user, change)?;
    check_contact(&user)?;
    transaction.put(user)
}

fn check_expiry(view: &Snapshot, context: Context<'_>, user: &User) -> Result<(), Invalid> {
    let before = view.get(user.id).and_then(|user| user.expires_at);
    let too_soon = user.expires_at.is_some_and(|time| time < context.now.plus_seconds(3600));
    if too_soon && user.expires_at != before {
        return Err(Invalid::field("expires_at", "This must be at least an hour in the future."));
    }
    Ok(())
}

fn check_contact(user: &User) -> Result<(), Invalid> {
    let (field, detail) = match user.activation_by {
        Some(Delivery::Email) => ("email", Detail::Email),
        Some(Delivery::Sms) => ("mobile_number", Detail::Mobile),
        None => return Ok(()),
    };
    match user.detail(detail) {
        "" => Err(Invalid::field(field, "This field is required by ftm_act_method.")),
        _ => Ok(()),
    }
}

fn set_status(context: Context<'_>, user: &mut User, change: &UserChange) -> Result<(), Invalid> {
    if user.id.is_new() {
        user.activated_at = context.now;
    }
    match change.active {
        Some(true) if user.has_expired(context.now) => {
            return Err(Invalid::field(
                "active",
                "The account has expired. Move or clear expires_at.",
            ));
        }
        Some(true) if user.id.is_new() => {}
        Some(true) => user.activate(context.now),
        Some(false) => user.disabled = change.reason.or(user.disabled).or(Some(Disabled::Manually)),
        None => user.disabled = user.disabled.map(|reason| change.reason.unwrap_or(reason)),
    }
    Ok(())
}

fn set_token(view: &Snapshot, user: &mut User, change: &UserChange) -> Result<(), Invalid> {
    if change.token_from_analyzer {
        let message =
            "Postern takes no tokens from FortiAnalyzer. Use a soft token: token_type ftm.";
        return Err(Invalid::field("token_fas", message));
    }
    let form = change.token_type.flatten();
    let serial = change.token_serial.as_deref().filter(|serial| !serial.is_empty());
    let current = user.token.and_then(|id| view.get(id));
    // A user who is read, given a token and written back still says token_auth: false.
    let is_other = serial.is_some_and(|serial| current.is_none_or(|token| token.serial != serial))
        || form.is_some_and(|form| current.is_none_or(|token| token.form != form));
    if change.token_auth == Some(false) && is_other {
        let message = "This must be true, or left out, when token_type or token_serial is set.";
        return Err(Invalid::field("token_auth", message));
    }
    user.token = match (change.token_auth, serial, form) {
        (Some(false), ..) => None,
        (_, Some(serial), _) => Some(tokens::by_serial(view, user.id, serial, form)?),
        (_, None, Some(form)) if current.is_some_and(|token| token.form == form) => user.token,
        (_, None, Some(form)) => Some(tokens::next_available(view, form)?),
        _ if change.token_type.is_some() || change.token_serial.is_some() => None,
        _ => user.token,
    };
    if change.token_auth == Some(true) && user.token.is_none() {
        return Err(Invalid::field(
            "token_type",
            "This field is required when token_auth is true.",
        ));
    }
    Ok(())
}

fn set_password(
    view: &Snapshot,
    context: Context<'_>,
    user: &mut User,
    change: &UserChange,
) -> Result<(), Invalid> {
    let was_token_only = !user.id.is_new() && user.password.is_none();
    let given = change.password.as_ref().filter(|password| !password.expose().is_empty());
    if change.token_only.unwrap_or(was_token_only) {
        if given.is_some() {
            return Err(Invalid::field(
                "ftk_only",
                "This cannot be true together with a password.",
            ));
        }
        // A user whose token was deleted may stay without one, but nobody is put in that state.
        let was_stranded =
            was_token_only && view.get(user.id).is_some_and(|was| was.token.is_none());
        if user.token.is_none() && !was_stranded {
            return Err(Invalid::field("ftk_only", "This needs a token of type ftk or ftm."));
        }
        if !was_token_only {
            user.set_password(None);
        }
        return Ok(());
    }
    match (&change.password, &user.password) {
        (Some(password), _) => passwords::set(view, context, user, password),
        (None, Some(_)) => Ok(()),
        (None, None) => {
            Err(Invalid::field("password", "This field is required unless ftk_only is true."))
        }
    }
}

fn set_recovery(user: &mut User, change: &UserChange) -> Result<(), Invalid> {
    let old = user.recovery.take();
    if !change.recovery_by_question.unwrap_or(old.is_some()) {
        return Ok(());
    }
    let missing =
        |field| Invalid::field(field, "This is required when recovery_by_question is true.");
    let question = change.recovery_question.as_ref().or(old.as_ref().map(|old| &old.question));
    let question =
        question.filter(|text| !text.is_empty()).ok_or_else(|| missing("recovery_question"))?;
    let answer = match (&change.recovery_answer, &old) {
        (Some(answer), _) if !answer.expose().is_empty() => answer.hash()?,
        (None, Some(old)) if old.question == *question => old.answer.clone(),
        _ => return Err(missing("recovery_answer")),
    };
    user.recovery = Some(Box::new(Recovery { question: question.clone(), answer }));
    Ok(())
}
