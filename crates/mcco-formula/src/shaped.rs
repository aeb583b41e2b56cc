//! Numbers, vectors and matrices, of nodes or of known numbers.

/// The lengths of a value's axes. A number has none, a vector one and a matrix two.
pub type Dims = Vec<usize>;

/// A value's entries, row by row, with its shape.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shaped<T> {
    /// The entries.
    pub entries: Vec<T>,
    /// How they are laid out.
    pub form: Form,
}

/// All that is known of a value but its entries.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Form {
    /// Its shape.
    pub dims: Dims,
    /// Whether NumPy would hold it as truths, which as an index are a mask.
    pub is_mask: bool,
}

impl Form {
    /// The number of entries.
    pub fn size(&self) -> usize {
        self.dims.iter().product()
    }
}

/// Known numbers in such a shape.
pub type Array = Shaped<f64>;

impl<T> FromIterator<T> for Shaped<T> {
    fn from_iter<I: IntoIterator<Item = T>>(entries: I) -> Self {
        let entries = Vec::from_iter(entries);
        let dims = vec![entries.len()];
        Self::new(entries, dims)
    }
}

impl<T> Shaped<T> {
    pub(crate) fn new(entries: Vec<T>, dims: Dims) -> Self {
        Self { entries, form: Form { dims, is_mask: false } }
    }

    /// A single number.
    pub fn single(entry: T) -> Self {
        Self::new(vec![entry], Vec::new())
    }

    /// The same entries in a form of their size.
    pub fn with_form(self, form: Form) -> Self {
        Self { form, ..self }
    }

    /// The same form with other entries.
    pub fn map<U>(&self, change: impl FnMut(&T) -> U) -> Shaped<U> {
        Shaped { entries: self.entries.iter().map(change).collect(), form: self.form.clone() }
    }

    /// Numbers as a vector, or vectors of one length as a matrix. Among numbers, a vector of length 1 is one.
    pub fn stacked(items: Vec<Self>) -> Option<Self> {
        let is_mask = !items.is_empty() && items.iter().all(|item| item.form.is_mask);
        let inner = items.iter().map(Self::dims).min_by_key(|dims| dims.len()).unwrap_or(&[]);
        let fits = |item: &Self| item.dims() == inner || (inner.is_empty() && item.dims() == [1]);
        let dims = [&[items.len()], inner].concat();
        (dims.len() <= 2 && items.iter().all(fits)).then_some(())?;
        Some(
            Self::new(items.into_iter().flat_map(|item| item.entries).collect(), dims)
                .masked(is_mask),
        )
    }

    /// The lengths of its axes.
    pub fn dims(&self) -> &[usize] {
        &self.form.dims
    }

    pub(crate) fn masked(mut self, is_mask: bool) -> Self {
        self.form.is_mask = is_mask;
        self
    }

    /// The same, with a number as a vector of length 1.
    pub(crate) fn at_least_vector(mut self) -> Self {
        if self.form.dims.is_empty() {
            self.form.dims.push(1);
        }
        self
    }

    pub(crate) fn describe(&self) -> String {
        describe(self.dims())
    }
}

pub(crate) fn describe(dims: &[usize]) -> String {
    match dims {
        [] => "a number".into(),
        [len] => format!("length {len}"),
        _ => format!("a {} × {} matrix", dims[0], dims[1]),
    }
}

/// The shape that NumPy stretches both of these to.
pub(crate) fn broadcast(first: &[usize], second: &[usize]) -> Option<Dims> {
    let rank = first.len().max(second.len());
    let axis = |axis: usize| {
        let of = |dims: &[usize]| (axis + dims.len()).checked_sub(rank).map_or(1, |own| dims[own]);
        match (of(first), of(second)) {
            (1, len) | (len, 1) => Some(len),
            (a, b) => (a == b).then_some(a),
        }
    };
    (0..rank).map(axis).collect()
}

/// Where the entry with this `index` of a value that is stretched to `whole` lies among its own.
pub(crate) fn stretched(own: &[usize], whole: &[usize], mut index: usize) -> usize {
    let (mut place, mut stride) = (0, 1);
    for (&own, &whole) in own.iter().rev().zip(whole.iter().rev()) {
        place += stride * (index % whole % own);
        (index, stride) = (index / whole, stride * own);
    }
    place
}
