//! What a step is given, and how a function's arguments find their places.

use std::ops::Range;

use super::Lowering;
use crate::parser::{excerpt, has_decimal_comma};
use crate::shaped::Dims;
use crate::{Fault, Value};

/// What a part of a formula stands for. Only some places take more than a value.
pub(super) enum Item {
    Value(Value),
    /// Its items need not have one shape until it is used as a value.
    List(Vec<Value>),
    Tuple(Vec<Value>, Range<usize>),
    Slice([Option<f64>; 3]),
    /// Python's `None`.
    Nothing,
}

pub(super) struct Argument {
    pub keyword: Option<String>,
    pub item: Item,
}

impl From<Value> for Item {
    fn from(value: Value) -> Self {
        Self::Value(value)
    }
}

impl From<Item> for Argument {
    fn from(item: Item) -> Self {
        Self { keyword: None, item }
    }
}

impl Item {
    pub fn size(&self) -> usize {
        match self {
            Self::Value(value) => value.entries.len(),
            Self::List(items) | Self::Tuple(items, _) => {
                items.iter().map(|own| own.entries.len()).sum()
            }
            Self::Slice(_) | Self::Nothing => 0,
        }
    }
}

impl Lowering<'_, '_> {
    pub(super) fn value(&self, item: Item) -> Result<Value, Fault> {
        match item {
            Item::Value(value) => Ok(value),
            Item::List(items) if items.len() > super::MAX_LENGTH => Err(self.fault(format!(
                "this vector has {} entries, but at most 10,000 are allowed",
                items.len()
            ))),
            Item::List(items) if items.iter().any(|own| own.dims().len() > 1) => {
                Err(self.fault("a list of matrices has 3 axes, but at most 2 are allowed"))
            }
            Item::List(items) => {
                let other =
                    items.iter().find(|own| own.dims() != items[0].dims()).or(items.first());
                let shapes = items
                    .first()
                    .zip(other)
                    .map(|(first, other)| (first.describe(), other.describe()));
                Value::stacked(items).ok_or_else(|| {
                    let (first, other) = shapes.unwrap_or_default();
                    self.fault(format!("the rows of a matrix must be vectors of one length, but have {first} and {other}. `concat` joins vectors"))
                })
            }
            Item::Tuple(_, span) => Err(Fault::new(
                &span,
                "only a shape, or what `concatenate` joins, may be a tuple. Write a vector as `[a, b]`, and a decimal comma as a point",
            )),
            Item::Slice(_) | Item::Nothing => {
                Err(self.fault("`None` may stand only for an axis or a size"))
            }
        }
    }

    /// Those of a step that takes no names.
    pub(super) fn values(&self, given: Vec<Argument>) -> Result<Vec<Value>, Fault> {
        let value = |Argument { keyword, item }| match keyword {
            Some(name) => Err(self.fault(format!(
                "`{}` names an argument, but these are given in order",
                excerpt(&name)
            ))),
            None => self.value(item),
        };
        given.into_iter().map(value).collect()
    }

    /// One place for each of the `names`, of which so many are `required`.
    pub(super) fn bind(
        &self,
        function: &str,
        (names, required): (&[impl AsRef<str>], usize),
        given: Vec<Argument>,
    ) -> Result<Vec<Option<Item>>, Fault> {
        let names = Vec::from_iter(names.iter().map(AsRef::as_ref));
        let miscount = self.miscount(function, given.len(), [required, names.len()]);
        let mut places = Vec::from_iter(names.iter().map(|_| None));
        let mut is_named = false;
        for (index, Argument { keyword, item }) in given.into_iter().enumerate() {
            let place = match &keyword {
                None if is_named => {
                    return Err(self.fault("an argument without a name follows one with a name"));
                }
                None if index >= names.len() => return Err(miscount),
                None => index,
                Some(name) => names.iter().position(|own| own == name).ok_or_else(|| {
                    self.fault(format!(
                        "`{function}` has no argument `{}`. It takes {}",
                        excerpt(name),
                        names.join(", ")
                    ))
                })?,
            };
            is_named |= keyword.is_some();
            if places[place].replace(item).is_some() {
                return Err(self.fault(format!(
                    "`{function}` is given its argument `{}` twice",
                    names[place]
                )));
            }
        }
        match places[..required].iter().position(Option::is_none) {
            Some(place) if is_named => {
                Err(self.fault(format!("`{function}` lacks its argument `{}`", names[place])))
            }
            Some(_) => Err(miscount),
            None => Ok(places),
        }
    }

    /// The same where every argument is a value.
    pub(super) fn bind_values(
        &self,
        function: &str,
        signature: (&[impl AsRef<str>], usize),
        given: Vec<Argument>,
    ) -> Result<Vec<Option<Value>>, Fault> {
        let value = |item: Option<Item>| item.map(|item| self.value(item)).transpose();
        self.bind(function, signature, given)?.into_iter().map(value).collect()
    }

    pub(super) fn miscount(
        &self,
        function: &str,
        given: usize,
        [least, most]: [usize; 2],
    ) -> Fault {
        let wanted = match most {
            usize::MAX => format!("at least {least}"),
            _ if least == most => least.to_string(),
            _ => format!("{least} to {most}"),
        };
        let is_decimal = given > most && has_decimal_comma(self.text);
        let advice = if is_decimal { ". For a decimal comma, write a point" } else { "" };
        let ending = if given == 1 { "" } else { "s" };
        self.fault(format!("`{function}` has {given} argument{ending}, but takes {wanted}{advice}"))
    }

    /// A number that is known when the file is read.
    pub(super) fn known(&self, value: &Value, what: &str) -> Result<f64, Fault> {
        let number = if let &[id] = &value.entries[..] { self.graph.number(id) } else { None };
        number.ok_or_else(|| {
            self.fault(format!("{what} must be one number that depends only on parameters"))
        })
    }

    pub(super) fn whole(&self, value: &Value, what: &str) -> Result<f64, Fault> {
        match self.known(value, what)? {
            number if number.fract() == 0.0 => Ok(number),
            number => Err(self.fault(format!("{what} is {number}, but must be a whole number"))),
        }
    }

    pub(super) fn length(&self, value: &Value, what: &str) -> Result<usize, Fault> {
        match self.whole(value, what)? {
            len @ 0.0..=10_000.0 => Ok(len as usize),
            len => Err(self.fault(format!("{what} is {len:?}, but must be from 0 to 10,000"))),
        }
    }

    /// A length, or a list or a tuple of them.
    pub(super) fn shape(&mut self, item: Item, what: &str) -> Result<Dims, Fault> {
        let lengths = match item {
            Item::Tuple(items, _) => items,
            item => self.value(item)?.entries.into_iter().map(Value::single).collect(),
        };
        let dims = lengths.iter().map(|len| self.length(len, what)).collect::<Result<Dims, _>>()?;
        self.room_for(&dims).map(|_| dims)
    }
}
