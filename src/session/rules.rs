//! The order in which our plan rules stand among DataFusion's.

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;

use crate::guards::logical::{self, FirstRule, NodeRule, ReserveAliases, SharedRule};
use crate::guards::{Scope, physical};
use crate::optimizer::aggregates::regions::RegionJoinPolicy;
use crate::optimizer::aggregates::rule::PushDownAggregates;
use crate::optimizer::final_groups::FinishGroupsInScan;
use crate::optimizer::stencils::rule::ResolveStencils;
use crate::sink::TrackInheritedErrors;

/// Which rules a session gets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub scope: Scope,
    /// Whether its plans are shipped to other processes. They then hold no region join, which has
    /// a plan of its own inside, and the client has seen to warnings and to `PREPARE`.
    pub is_shipped: bool,
}

impl Rules {
    /// A session's optimizer rules, with ours around them.
    pub(crate) fn optimizers(self, own: Vec<SharedRule>) -> Vec<SharedRule> {
        let mut all: Vec<SharedRule> = vec![Arc::new(ReserveAliases(self.scope))];
        if !self.is_shipped {
            all.push(Arc::new(FirstRule(self.scope)));
            all.push(Arc::new(ResolveStencils));
        }
        all.extend(own.into_iter().map(logical::supervised));
        if !self.is_shipped {
            all.push(Arc::new(TrackInheritedErrors));
        }
        let region_joins =
            if self.is_shipped { RegionJoinPolicy::Never } else { RegionJoinPolicy::WherePossible };
        all.push(Arc::new(PushDownAggregates(region_joins)));
        all.push(Arc::new(NodeRule::last(self.scope)));
        all
    }

    /// Adds the optimizer rules to a session in the making.
    pub(crate) fn add_optimizers(self, builder: &mut SessionStateBuilder) {
        let rules = &mut builder.optimizer().get_or_insert_default().rules;
        *rules = self.optimizers(std::mem::take(rules));
    }

    /// Adds the rules that a finished session has no way to take: the physical ones, and the
    /// analyzer rule that comes before DataFusion's.
    pub(crate) fn add_guards(self, builder: &mut SessionStateBuilder) {
        let analyzers = &mut builder.analyzer().get_or_insert_default().rules;
        analyzers.insert(0, Arc::new(NodeRule::before_coercion(self.scope)));
        let rules = &mut builder.physical_optimizers().get_or_insert_default().rules;
        *rules = physical::guarded(std::mem::take(rules), self.scope);
        rules.insert(0, Arc::new(FinishGroupsInScan));
    }
}
