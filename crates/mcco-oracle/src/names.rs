//! Names that users type, and how messages quote them.

/// The start of a text, safe to print.
pub fn excerpt(text: &str) -> String {
    let printable = |c: char| if c.is_control() { c.escape_debug().collect() } else { vec![c] };
    let shown = text.chars().take(60).flat_map(printable);
    shown.chain(text.chars().nth(60).map(|_| '…')).collect()
}

/// Names match whatever their case, and with `-` or a space in place of `_`.
pub fn normalized(name: &str) -> String {
    name.trim().to_lowercase().replace(['-', ' '], "_")
}

/// Reads "`name` is not known", with the nearest known name and the full list.
pub fn unknown_name(name: &str, known: &[&str]) -> String {
    let name = excerpt(name);
    let likeness =
        |other: &&&str| (1e6 * strsim::jaro_winkler(&normalized(&name), &normalized(other))) as u32;
    let nearest = known.iter().max_by_key(likeness).filter(|nearest| likeness(nearest) > 0);
    let guess = nearest.map_or(String::new(), |nearest| format!(" Did you mean `{nearest}`?"));
    format!("`{name}` is not known.{guess} Allowed: {}", known.join(", "))
}
