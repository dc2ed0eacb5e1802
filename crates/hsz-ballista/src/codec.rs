//! How HSZ tables and scans travel between processes.

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{TableReference, exec_datafusion_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, LogicalPlan, WindowUDF};
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use datafusion_hsz::distributed;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::PhysicalExprNode;
use prost::Message;

use crate::guards::{UnorderedExec, decode_window_function, encode_window_function};

/// Starts the bytes of an in-memory table, which follow as an Arrow stream.
const ROWS: &[u8] = b"HSZROWS1";

/// All the bytes of an [`UnorderedExec`].
const UNORDERED: &[u8] = b"HSZUNORDERED1";

/// The logical and the physical plan codec of a cluster that reads HSZ.
///
/// It carries HSZ tables, HSZ scans, in-memory tables and the clauses of window functions, and
/// leaves all else to Ballista's codecs. Its bytes may change with any release, so every process
/// of a cluster must run the same one.
#[derive(Debug, Default)]
pub struct HszCodec {
    logical: BallistaLogicalExtensionCodec,
    physical: BallistaPhysicalExtensionCodec,
}

fn encode_rows(name: &TableReference, table: &MemTable, buf: &mut Vec<u8>) -> Result<()> {
    buf.extend(ROWS);
    let mut writer = StreamWriter::try_new(buf, &table.schema())?;
    for partition in &table.batches {
        let batches = (partition.try_read())
            .map_err(|_| exec_datafusion_err!("{name} is being written: run the query again"))?;
        batches.iter().try_for_each(|batch| writer.write(batch))?;
    }
    Ok(writer.finish()?)
}

fn decode_rows(stream: &[u8]) -> Result<Arc<dyn TableProvider>> {
    let reader = StreamReader::try_new(stream, None)?;
    let schema = reader.schema();
    Ok(Arc::new(MemTable::try_new(schema, vec![reader.collect::<Result<_, _>>()?])?))
}

impl LogicalExtensionCodec for HszCodec {
    fn try_decode(
        &self,
        buf: &[u8],
        inputs: &[LogicalPlan],
        ctx: &TaskContext,
    ) -> Result<Extension> {
        self.logical.try_decode(buf, inputs, ctx)
    }

    fn try_encode(&self, node: &Extension, buf: &mut Vec<u8>) -> Result<()> {
        self.logical.try_encode(node, buf)
    }

    fn try_decode_table_provider(
        &self,
        buf: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        ctx: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        if let Some(stream) = buf.strip_prefix(ROWS) {
            return decode_rows(stream);
        }
        match distributed::decode_table(buf)? {
            Some(table) => Ok(table),
            None => self.logical.try_decode_table_provider(buf, name, schema, ctx),
        }
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        buf: &mut Vec<u8>,
    ) -> Result<()> {
        if let Some(rows) = table.downcast_ref() {
            return encode_rows(name, rows, buf);
        }
        match distributed::encode_table(table.as_ref())? {
            Some(bytes) => buf.extend(bytes),
            None => self.logical.try_encode_table_provider(name, table, buf)?,
        }
        Ok(())
    }

    fn try_decode_file_format(
        &self,
        buf: &[u8],
        ctx: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.logical.try_decode_file_format(buf, ctx)
    }

    fn try_encode_file_format(
        &self,
        buf: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.logical.try_encode_file_format(buf, format)
    }
}

impl PhysicalExtensionCodec for HszCodec {
    fn try_decode(
        &self,
        buf: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        ctx: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if let Some(guard) = distributed::decode_guard(buf, inputs)? {
            return Ok(guard);
        }
        if let (UNORDERED, [input]) = (buf, inputs) {
            return Ok(UnorderedExec::above(Arc::clone(input)));
        }
        let decode_expr = |bytes: &[u8], schema: &Schema| {
            let node = PhysicalExprNode::decode(bytes)
                .map_err(|error| exec_datafusion_err!("cannot read an expression: {error}"))?;
            converter.proto_to_physical_expr(
                &node,
                schema,
                &PhysicalPlanDecodeContext::new(ctx, self),
            )
        };
        match distributed::decode_scan_with(buf, &ctx.runtime_env(), &decode_expr)? {
            Some(scan) => Ok(scan),
            None => self.physical.try_decode(buf, inputs, ctx, converter),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        buf: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        if node.is::<UnorderedExec>() {
            buf.extend(UNORDERED);
            return Ok(());
        }
        let guard = distributed::encode_guard(node.as_ref())?;
        let encode_expr = |expr: &Arc<dyn PhysicalExpr>| {
            Ok(converter.physical_expr_to_proto(expr, self)?.encode_to_vec())
        };
        match distributed::encode_scan_with(node.as_ref(), &encode_expr)?.or(guard) {
            Some(bytes) => buf.extend(bytes),
            None => self.physical.try_encode(node, buf, converter)?,
        }
        Ok(())
    }

    fn try_decode_udwf(&self, name: &str, buf: &[u8]) -> Result<Arc<WindowUDF>> {
        match decode_window_function(name, buf) {
            Some(function) => Ok(function),
            None => self.physical.try_decode_udwf(name, buf),
        }
    }

    fn try_encode_udwf(&self, function: &WindowUDF, buf: &mut Vec<u8>) -> Result<()> {
        match encode_window_function(function) {
            Some(bytes) => buf.extend(bytes),
            None => self.physical.try_encode_udwf(function, buf)?,
        }
        Ok(())
    }
}
