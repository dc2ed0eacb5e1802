//! The syntax `hsz_curl(u, v, w)['z']`.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawFieldAccessExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess};
use hsz_core::Direction;

use super::Stencil;

/// Plans the access to a struct's field, which DataFusion does only when it is built with all of
/// its array functions.
#[derive(Debug)]
pub(crate) struct ComponentPlanner;

impl ExprPlanner for ComponentPlanner {
    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        check_component(&access, schema)?;
        Ok(match access.field_access {
            GetFieldAccess::NamedStructField { name } => {
                PlannerResult::Planned(get_field(access.expr, name))
            }
            _ => PlannerResult::Original(access),
        })
    }
}

/// Refuses a component that a vector lacks, since DataFusion would not say which it has.
fn check_component(access: &RawFieldAccessExpr, schema: &DFSchema) -> Result<()> {
    let fields = match access.expr.get_type(schema) {
        Ok(DataType::Struct(fields)) => fields,
        Ok(number) if number.is_numeric() => return plan_err!("{}", no_components(&access.expr)),
        _ => return Ok(()),
    };
    let names: Vec<_> = fields.iter().map(|field| field.name().as_str()).collect();
    if !names.iter().all(|name| Direction::ALL.iter().any(|d| d.name() == *name)) {
        return Ok(());
    }
    let mistake = match &access.field_access {
        GetFieldAccess::NamedStructField { name } => match name.try_as_str().flatten() {
            Some(name) if names.contains(&name) => return Ok(()),
            _ => format!("has no component '{name}'"),
        },
        _ => "takes the name of a component in single quotes".to_owned(),
    };
    let (vector, other_axes) = match Stencil::called_by(&access.expr) {
        Some((Stencil::Gradient, _)) => {
            (Stencil::Gradient.name(), ". Along any one axis, use hsz_derivative(field, axis)")
        }
        Some((stencil, _)) => (stencil.name(), ""),
        None => ("the vector", ""),
    };
    plan_err!(
        "{vector} {mistake}: choose from '{}'. They are directions, whatever the axes are named: \
         'x' is along longitude and 'y' along latitude{other_axes}",
        names.join("', '")
    )
}

/// What to tell someone who asked a number for a component.
fn no_components(number: &Expr) -> String {
    match Stencil::called_by(number) {
        Some((Stencil::Curl, _)) => "hsz_curl(u, v) is a number, the z component itself: leave \
            out the brackets, or give three fields, as in hsz_curl(u, v, w)['z']"
            .to_owned(),
        _ => format!(
            "{} is a number, and has no components: leave out the brackets. To pick points, \
             filter on an axis, as in WHERE x = 3",
            number.human_display()
        ),
    }
}
