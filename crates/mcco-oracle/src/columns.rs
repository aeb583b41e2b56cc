//! Batches of nodes, stored one coordinate after another.

use nalgebra::DMatrix;

/// A read-only batch: one row per node, with each column contiguous and no gaps between columns.
///
/// Like slices, these types panic on an index or a length that does not fit.
#[derive(Clone, Copy, Debug)]
pub struct Columns<'a> {
    data: &'a [f64],
    rows: usize,
    width: usize,
}

impl<'a> Columns<'a> {
    /// Views `data` as `width` columns of `rows` numbers.
    ///
    /// # Panics
    /// If `data` does not hold `rows` × `width` numbers.
    #[inline]
    pub fn new(data: &'a [f64], rows: usize, width: usize) -> Self {
        assert_eq!(data.len(), rows * width, "a batch holds rows × width numbers");
        Self { data, rows, width }
    }

    /// Nodes without coordinates, such as the parents of the first stage.
    #[inline]
    pub fn empty(rows: usize) -> Self {
        Self::new(&[], rows, 0)
    }

    /// One node.
    #[inline]
    pub fn single(row: &'a [f64]) -> Self {
        Self::new(row, 1, row.len())
    }

    /// The number of nodes.
    #[inline]
    pub fn rows(self) -> usize {
        self.rows
    }

    /// The number of coordinates of a node.
    #[inline]
    pub fn width(self) -> usize {
        self.width
    }

    /// One coordinate of every node.
    #[inline]
    pub fn column(self, index: usize) -> &'a [f64] {
        &self.data[index * self.rows..][..self.rows]
    }

    /// The columns in order.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = &'a [f64]> {
        (0..self.width).map(move |index| self.column(index))
    }

    /// The coordinates of one node.
    #[inline]
    pub fn row(self, index: usize) -> impl Iterator<Item = f64> {
        self.iter().map(move |column| column[index])
    }

    /// The first `width` columns, and the rest.
    #[inline]
    pub fn split(self, width: usize) -> (Self, Self) {
        let (left, right) = self.data.split_at(width * self.rows);
        (Self::new(left, self.rows, width), Self::new(right, self.rows, self.width - width))
    }

    /// All columns, end to end.
    #[inline]
    pub fn as_slice(self) -> &'a [f64] {
        self.data
    }
}

/// A batch to write into, laid out like [`Columns`]. It arrives holding arbitrary numbers.
#[derive(Debug)]
pub struct ColumnsMut<'a> {
    data: &'a mut [f64],
    rows: usize,
    width: usize,
}

impl<'a> ColumnsMut<'a> {
    /// Views `data` as `width` columns of `rows` numbers.
    #[inline]
    pub fn new(data: &'a mut [f64], rows: usize, width: usize) -> Self {
        Columns::new(data, rows, width);
        Self { data, rows, width }
    }

    /// The number of nodes.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of coordinates of a node.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// One coordinate of every node.
    #[inline]
    pub fn column(&mut self, index: usize) -> &mut [f64] {
        &mut self.data[index * self.rows..][..self.rows]
    }

    /// The columns in order.
    #[inline]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.data.chunks_exact_mut(self.rows.max(1))
    }

    /// Writes the coordinates of one node.
    #[inline]
    pub fn set_row(&mut self, index: usize, row: impl IntoIterator<Item = f64>) {
        for (column, value) in (0..self.width).zip(row) {
            self.column(column)[index] = value;
        }
    }

    /// Gives every node the same coordinates.
    pub fn fill_rows(&mut self, row: &[f64]) {
        self.iter_mut().zip(row).for_each(|(column, &value)| column.fill(value));
    }

    /// Adds `matrix` times each row of `source` to the same row here.
    pub fn add_product(&mut self, matrix: &DMatrix<f64>, source: Columns<'_>) {
        for (i, target) in self.iter_mut().enumerate() {
            for (j, column) in source.iter().enumerate() {
                if matrix[(i, j)] != 0.0 {
                    mcco_simd::add_scaled(target, matrix[(i, j)], column);
                }
            }
        }
    }

    /// The first `width` columns, and the rest.
    #[inline]
    pub fn split(self, width: usize) -> (Self, Self) {
        let (left, right) = self.data.split_at_mut(width * self.rows);
        (Self::new(left, self.rows, width), Self::new(right, self.rows, self.width - width))
    }

    /// All columns, end to end.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        self.data
    }

    /// Lends the batch for reading.
    #[inline]
    pub fn view(&self) -> Columns<'_> {
        Columns::new(self.data, self.rows, self.width)
    }

    /// Lends the batch for writing.
    #[inline]
    pub fn view_mut(&mut self) -> ColumnsMut<'_> {
        ColumnsMut::new(self.data, self.rows, self.width)
    }
}

/// Storage for a batch. It keeps its memory when it changes shape.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    data: Vec<f64>,
    start: usize,
    rows: usize,
    width: usize,
}

impl Batch {
    /// Takes a new shape, with arbitrary contents, and lends it for writing.
    #[inline]
    pub fn reshape(&mut self, rows: usize, width: usize) -> ColumnsMut<'_> {
        // Spare room lets the data start on a cache line, where wide loads are fastest.
        const LINE: usize = 64 / size_of::<f64>();
        if self.data.len() < rows * width + LINE {
            self.data.resize(rows * width + LINE, 0.0);
            self.start = self.data.as_ptr().align_offset(64) % LINE;
        }
        (self.rows, self.width) = (rows, width);
        self.view_mut()
    }

    /// So many copies of one row.
    #[doc(hidden)]
    pub fn repeated(row: &[f64], rows: usize) -> Self {
        let mut batch = Self::default();
        batch.reshape(rows, row.len()).fill_rows(row);
        batch
    }

    #[doc(hidden)]
    pub fn zeros(rows: usize, width: usize) -> Self {
        let mut batch = Self::default();
        batch.reshape(rows, width);
        batch
    }

    /// The rows of several batches of one width, one after another.
    pub fn stacked<'a>(parts: impl Iterator<Item = Columns<'a>> + Clone) -> Self {
        let width = parts.clone().next().map_or(0, Columns::width);
        let rows = parts.clone().map(Columns::rows).sum();
        let mut data = Vec::with_capacity(rows * width);
        for j in 0..width {
            parts.clone().for_each(|part| data.extend_from_slice(part.column(j)));
        }
        Self { data, start: 0, rows, width }
    }

    /// The average of two batches of one shape.
    pub fn midpoint(first: Columns<'_>, second: Columns<'_>) -> Self {
        let mut mean = Self::from(first);
        mean.data.iter_mut().zip(second.data).for_each(|(a, b)| *a = 0.5 * (*a + b));
        mean
    }

    /// Becomes the listed rows of `source`, which may repeat.
    pub fn gather(&mut self, source: Columns<'_>, rows: &[u32]) -> Columns<'_> {
        let mut out = self.reshape(rows.len(), source.width);
        let (mut targets, mut columns) = (out.iter_mut(), source.iter());
        // Two columns at a time share the load and the check of each row number.
        while let (Some(first), Some(left)) = (targets.next(), columns.next()) {
            if let (Some(second), Some(right)) = (targets.next(), columns.next()) {
                for ((first, second), &row) in first.iter_mut().zip(second).zip(rows) {
                    (*first, *second) = (left[row as usize], right[row as usize]);
                }
            } else {
                first.iter_mut().zip(rows).for_each(|(first, &row)| *first = left[row as usize]);
            }
        }
        drop(targets);
        self.view()
    }

    /// Lends the batch for reading.
    #[inline]
    pub fn view(&self) -> Columns<'_> {
        Columns::new(&self.data[self.start..][..self.rows * self.width], self.rows, self.width)
    }

    /// Lends the batch for writing.
    #[inline]
    pub fn view_mut(&mut self) -> ColumnsMut<'_> {
        let data = &mut self.data[self.start..][..self.rows * self.width];
        ColumnsMut::new(data, self.rows, self.width)
    }
}

impl From<Columns<'_>> for Batch {
    fn from(columns: Columns<'_>) -> Self {
        Self { data: columns.data.to_vec(), start: 0, rows: columns.rows, width: columns.width }
    }
}
