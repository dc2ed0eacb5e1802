//! The plan of a scan that gives the query's own groups, as plain data that can be shipped.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use hsz_core::unstable::SlabPlan;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::functions::Finish;

/// What a scan of the query's own groups gives for each.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Yields {
    /// One row, with its results.
    Results,
    /// A row of states from each thread that had some of its files. The scan then stands in for
    /// only the lower half of the aggregate.
    States,
}

/// The output has the keys, and then the results or the states.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FinalGroups {
    /// It has no rows, and gives the schema.
    pub output: ShippedBatch,
    pub yields: Yields,
    pub keys: Vec<FinalKey>,
    pub results: Vec<FinalResult>,
    /// The slabs of each piece of work.
    pub parts: Vec<Vec<FamilySlab>>,
}

impl FinalGroups {
    pub(crate) fn schema(&self) -> SchemaRef {
        self.output.0.schema()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FinalKey {
    /// `None` for a key that is the same throughout a file.
    pub axis: Option<usize>,
    /// One column, with the key's value for each class, one family after another.
    pub values: ShippedBatch,
    /// The row at which each family begins.
    pub starts: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct FinalResult {
    /// Its position among the columns of the scan's spec.
    pub column: usize,
    /// `None` for a column that is given as it is, such as a count or a state.
    pub finish: Option<Finish>,
}

/// A slab of one family: of the files that agree on every key that has no axis. The files of a
/// family share their classes, and so their groups.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FamilySlab {
    pub family: usize,
    /// Its files are numbered as those of the scan.
    pub plan: SlabPlan,
}

/// A batch that is serialised in Arrow's own format, which knows every type.
#[derive(Debug)]
pub(crate) struct ShippedBatch(pub RecordBatch);

impl Serialize for ShippedBatch {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let bytes =
            StreamWriter::try_new(Vec::new(), self.0.schema_ref()).and_then(|mut writer| {
                writer.write(&self.0)?;
                writer.into_inner()
            });
        bytes.map_err(ser::Error::custom)?.serialize(to)
    }
}

impl<'a> Deserialize<'a> for ShippedBatch {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        let bytes = Vec::<u8>::deserialize(from)?;
        let mut reader = StreamReader::try_new(&bytes[..], None).map_err(de::Error::custom)?;
        let batch = reader.next().ok_or_else(|| de::Error::custom("a batch is missing"))?;
        batch.map(Self).map_err(de::Error::custom)
    }
}
