//! The one type of value. An `Err` here says what is wrong, and its caller adds the line.

/// No case comes near this many numbers in one matrix.
pub(super) const MAX_CELLS: usize = 50_000_000;

pub(super) type Outcome<T> = Result<T, String>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Matrix {
    pub columns: usize,
    /// Row by row.
    pub cells: Vec<f64>,
    /// Where each row was written out. Empty for a matrix that was computed.
    pub lines: Vec<usize>,
}

impl Matrix {
    pub fn row_of(cells: Vec<f64>) -> Self {
        Self {
            columns: cells.len(),
            cells,
            lines: Vec::new(),
        }
    }

    pub fn number(value: f64) -> Self {
        Self::row_of(vec![value])
    }

    pub fn height(&self) -> usize {
        self.cells.len() / self.columns.max(1)
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.cells.chunks(self.columns.max(1))
    }

    pub fn as_number(&self) -> Option<f64> {
        (self.cells.len() == 1).then(|| self.cells[0])
    }

    pub(super) fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        self.cells
            .iter_mut()
            .for_each(|cell| *cell = function(*cell));
        self
    }

    /// Cell by cell. One of the two may be a single number.
    pub(super) fn combine(mut self, other: Self, operation: fn(f64, f64) -> f64) -> Outcome<Self> {
        if let Some(right) = other.as_number() {
            return Ok(self.map(|left| operation(left, right)));
        } else if let Some(left) = self.as_number() {
            return Ok(other.map(|right| operation(left, right)));
        } else if (self.columns, self.height()) != (other.columns, other.height()) {
            return Err("the sizes of two matrices differ".to_owned());
        }
        for (left, right) in self.cells.iter_mut().zip(other.cells) {
            *left = operation(*left, right);
        }
        Ok(self)
    }

    /// The offsets of the cells in these rows and columns, which count from 1.
    fn offsets(&self, [rows, columns]: &[Self; 2]) -> Outcome<Vec<usize>> {
        let places = |indices: &Self, count: usize| -> Outcome<Vec<usize>> {
            let place = |&index: &f64| match index.fract() == 0.0
                && (1.0..=count as f64).contains(&index)
            {
                true => Ok(index as usize - 1),
                false => Err(format!(
                    "the index {index} is not a whole number from 1 to {count}"
                )),
            };
            indices.cells.iter().map(place).collect()
        };
        let (rows, columns) = (places(rows, self.height())?, places(columns, self.columns)?);
        if rows.len().saturating_mul(columns.len()) > MAX_CELLS {
            return Err("this matrix is too large".to_owned());
        }
        let in_row = |row: usize| {
            columns
                .iter()
                .map(move |column| row * self.columns + column)
        };
        Ok(rows.into_iter().flat_map(in_row).collect())
    }

    pub(super) fn part(&self, indices: &[Self; 2]) -> Outcome<Self> {
        let cells = self
            .offsets(indices)?
            .into_iter()
            .map(|offset| self.cells[offset]);
        Ok(Self {
            columns: indices[1].cells.len(),
            ..Self::row_of(cells.collect())
        })
    }

    pub(super) fn set_part(&mut self, indices: &[Self; 2], values: &Self) -> Outcome<()> {
        let offsets = self.offsets(indices)?;
        let (height, width) = (indices[0].cells.len(), indices[1].cells.len());
        let are_lists = height.min(width) == 1 && values.columns.min(values.height()) == 1;
        let fits = values.cells.len() == offsets.len() && (values.columns == width || are_lists);
        if !fits && values.as_number().is_none() {
            return Err(
                "the two sides differ in size, and rows cannot be added or deleted".to_owned(),
            );
        }
        for (offset, &value) in offsets.into_iter().zip(values.cells.iter().cycle()) {
            self.cells[offset] = value;
        }
        Ok(())
    }
}
