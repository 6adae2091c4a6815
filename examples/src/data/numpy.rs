//! The NumPy, SciPy and Python containers of the Planetoid files, from their pickled form.

use std::borrow::Cow;

use super::graph::{MOST_NODES, Sparse};
use super::pickle::{Id, Pickle, Value};

type Result<T> = std::result::Result<T, String>;

impl<'a> Pickle<'a> {
    fn list(&self, id: Id) -> Option<&[Id]> {
        if let Value::List(list) = self.get(id) { Some(list) } else { None }
    }

    fn bytes(&self, id: Id) -> Option<&'a [u8]> {
        if let Value::Bytes(bytes) = self.get(id) { Some(bytes) } else { None }
    }

    fn integer(&self, id: Id) -> Option<i64> {
        if let Value::Integer(integer) = self.get(id) { Some(*integer) } else { None }
    }

    fn sizes(&self, id: Id) -> Option<Vec<usize>> {
        self.list(id)?.iter().map(|&size| usize::try_from(self.integer(size)?).ok()).collect()
    }

    /// The callee's name, the arguments, and the state set afterwards.
    fn call(&self, id: Id) -> Option<(&'a [u8], &[Id], Option<Id>)> {
        let Value::Object { call: Some([callee, arguments]), state, .. } = self.get(id) else {
            return None;
        };
        let Value::Global(name) = self.get(*callee) else { return None };
        Some((name, self.list(*arguments)?, *state))
    }

    fn items(&self, id: Id) -> Option<&[[Id; 2]]> {
        if let Value::Object { items, .. } = self.get(id) { Some(items) } else { None }
    }

    /// Raw bytes, which Python 3 writes in protocol 2 as a call that encodes Latin-1 text.
    fn buffer(&self, id: Id) -> Option<Cow<'a, [u8]>> {
        match self.call(id) {
            Some((b"encode", [text, _], _)) => std::str::from_utf8(self.bytes(*text)?)
                .ok()?
                .chars()
                .map(|letter| u8::try_from(letter).ok())
                .collect::<Option<Vec<_>>>()
                .map(Cow::Owned),
            _ => self.bytes(id).map(Cow::Borrowed),
        }
    }

    /// An array's shape, whether it is in column order, and its entries.
    fn array(&self, id: Id) -> Option<(Vec<usize>, bool, Vec<f64>)> {
        let (shape, dtype, by_columns, data) = match self.call(id)? {
            (b"_reconstruct", _, Some(state)) => match *self.list(state)? {
                [_, shape, dtype, order, data] => (shape, dtype, self.integer(order)? != 0, data),
                _ => return None,
            },
            (b"_frombuffer", &[data, dtype, shape, order], _) => {
                (shape, dtype, self.bytes(order)? == b"F", data)
            }
            _ => return None,
        };
        let (b"dtype", [code, ..], Some(state)) = self.call(dtype)? else { return None };
        let is_big_endian = self.bytes(*self.list(state)?.get(1)?)? == b">";
        let &[kind, digit @ (b'1' | b'2' | b'4' | b'8')] = self.bytes(*code)? else { return None };
        let (width, shape, data) =
            (usize::from(digit - b'0'), self.sizes(shape)?, self.buffer(data)?);
        if shape.iter().try_fold(width, |size, &length| size.checked_mul(length))? != data.len() {
            return None;
        }
        let decode = |bytes: &[u8]| {
            let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            let bits = if is_big_endian {
                bytes.iter().fold(0, append)
            } else {
                bytes.iter().rev().fold(0, append)
            };
            match (kind, width) {
                (b'f', 4) => Some(f32::from_bits(bits as u32).into()),
                (b'f', 8) => Some(f64::from_bits(bits)),
                (b'i', _) => Some(((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f64),
                (b'u' | b'b', _) => Some(bits as f64),
                _ => None,
            }
        };
        Some((shape, by_columns, data.chunks(width).map(decode).collect::<Option<_>>()?))
    }

    fn dense(&self) -> Option<Sparse> {
        let (shape, by_columns, values) = self.array(self.root)?;
        let [height, width] = shape[..] else { return None };
        let place = |index: usize| {
            if by_columns {
                (index % height, index / height)
            } else {
                (index / width, index % width)
            }
        };
        let entries = values.into_iter().enumerate().filter(|&(_, value)| value != 0.0);
        Some(Sparse {
            height,
            width,
            entries: entries
                .map(|(index, value)| (place(index).0 as u32, place(index).1 as u32, value as f32))
                .collect(),
        })
    }

    fn compressed_rows(&self) -> Option<Sparse> {
        let (b"csr_matrix" | b"csr_array", _, Some(state)) = self.call(self.root)? else {
            return None;
        };
        let field = |name: &[u8]| {
            self.items(state)?
                .iter()
                .find(|[key, _]| self.bytes(*key) == Some(name))
                .map(|&[_, value]| value)
        };
        let [height, width] = self.sizes(field(b"_shape")?)?[..] else { return None };
        let [starts, columns, values] = [b"indptr".as_slice(), b"indices", b"data"]
            .map(|name| Some(self.array(field(name)?)?.2));
        let (starts, columns, values) = (starts?, columns?, values?);
        if starts.len().checked_sub(1)? != height
            || !starts.is_sorted()
            || columns.iter().any(|column| !(0.0..width as f64).contains(column))
        {
            return None;
        }
        let mut entries = Vec::new();
        for (row, bounds) in (0..).zip(starts.windows(2)) {
            let range = bounds[0] as usize..bounds[1] as usize;
            let stored = columns.get(range.clone())?.iter().zip(values.get(range)?);
            entries.extend(stored.map(|(&column, &value)| (row, column as u32, value as f32)));
        }
        Some(Sparse { height, width, entries })
    }
}

/// A two-dimensional NumPy array, or a SciPy matrix in compressed rows.
pub fn matrix(pickle: &Pickle) -> Result<Sparse> {
    let matrix = pickle.dense().or_else(|| pickle.compressed_rows());
    let mut matrix = matrix.ok_or("it does not hold a sound NumPy matrix or SciPy CSR matrix")?;
    if matrix.height.max(matrix.width) > MOST_NODES {
        return Err(format!(
            "it is {} by {}, and the limit is {MOST_NODES} each way",
            matrix.height, matrix.width
        ));
    }
    matrix.entries.retain(|entry| entry.2 != 0.0);
    match matrix.entries.iter().find(|entry| !entry.2.is_finite()) {
        Some((row, column, _)) => {
            Err(format!("the entry in row {row} and column {column} is not finite"))
        }
        None => Ok(matrix),
    }
}

/// Shows `link` every pair in a dictionary from each node to the list of its neighbours.
pub fn adjacency(pickle: &Pickle, nodes: usize, mut link: impl FnMut(u32, u32)) -> Result<()> {
    const MOST_LINKS: usize = 100_000_000;
    let wrong = || "it does not hold a dictionary of lists of nodes".to_owned();
    let node = |id: Id| match pickle.integer(id).ok_or_else(wrong)? {
        node if (0..nodes as i64).contains(&node) => Ok(node as u32),
        node => Err(format!("it links to node {node}, but the other files have {nodes} nodes")),
    };
    let items = pickle.items(pickle.root).filter(|items| !items.is_empty()).ok_or_else(wrong)?;
    if items.iter().filter_map(|&[_, list]| pickle.list(list)).map(<[Id]>::len).sum::<usize>()
        > MOST_LINKS
    {
        return Err(format!("it has more than {MOST_LINKS} links"));
    }
    for &[from, neighbours] in items {
        for &to in pickle.list(neighbours).ok_or_else(wrong)? {
            link(node(from)?, node(to)?);
        }
    }
    Ok(())
}
