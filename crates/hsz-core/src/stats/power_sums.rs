//! Sums of powers and products, from which the shape of one variable and the relation of two follow.
//!
//! Plain powers would lose their digits under a large mean. So each variable is first shifted by an
//! origin that lies among its values. Two sets of sums are merged by moving one to the origins of
//! the other, with the binomial theorem: Σ(x + d)² = Σx² + 2d Σx + n d², and so on.

use super::moments::Moments;

/// The sums of one variable, about its origin.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Shifted {
    pub origin: f64,
    /// Σ (value − origin). It is NaN if any value is not finite.
    pub first: f64,
    /// Σ (value − origin)².
    pub second: f64,
}

/// The state of a skewness, a covariance or a regression. What was not asked for is unspecified.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PowerSums {
    pub(crate) count: f64,
    pub(crate) x: Shifted,
    pub(crate) y: Shifted,
    /// The sums of xy, x³ and x⁴, about the origins.
    pub(crate) product: f64,
    pub(crate) third: f64,
    pub(crate) fourth: f64,
}

impl Shifted {
    /// The same sums, about an origin that lies `distance` lower.
    #[inline(always)]
    pub(crate) fn moved(self, count: f64, distance: f64) -> Self {
        let first = self.first + count * distance;
        let second = self.second + distance * (self.first + first);
        Self { origin: self.origin - distance, first, second }
    }

    /// The sum of squared distances from the mean.
    #[inline]
    fn spread(self, count: f64) -> f64 {
        let spread = self.second - self.first * self.first / count;
        if spread < 0.0 { 0.0 } else { spread }
    }
}

impl PowerSums {
    /// The length of [`to_parts`](Self::to_parts).
    pub const PARTS: usize = 10;

    /// Adds one value of `x`. A value that is not finite makes every statistic NaN.
    #[inline]
    pub fn push(&mut self, x: f64) {
        self.merge(&Self::of_pair(x, 0.0));
    }

    /// The sums of one pair of values.
    #[inline]
    pub fn of_pair(x: f64, y: f64) -> Self {
        let [x, y] = [x, y].map(|origin| Shifted {
            origin,
            first: if origin.is_finite() { 0.0 } else { f64::NAN },
            second: 0.0,
        });
        Self { count: 1.0, x, y, ..Self::default() }
    }

    /// Adds the values of `other`.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0.0 {
            *self = *other;
        } else if other.count > 0.0 {
            let other = other.moved(other.x.origin - self.x.origin, other.y.origin - self.y.origin);
            for (own, other) in [(&mut self.x, other.x), (&mut self.y, other.y)] {
                own.first += other.first;
                own.second += other.second;
            }
            self.count += other.count;
            self.product += other.product;
            self.third += other.third;
            self.fourth += other.fourth;
        }
    }

    /// The same sums, about origins that lie `dx` and `dy` lower.
    #[inline(always)]
    pub(crate) fn moved(&self, dx: f64, dy: f64) -> Self {
        let Self { count: n, x: Shifted { first, second, .. }, third, .. } = *self;
        let (x, y) = (self.x.moved(n, dx), self.y.moved(n, dy));
        Self {
            count: n,
            x,
            y,
            product: self.product + dx * y.first + dy * first,
            third: third + dx * (3.0 * second + dx * (3.0 * first + dx * n)),
            fourth: self.fourth
                + dx * (4.0 * third + dx * (6.0 * second + dx * (4.0 * first + dx * n))),
        }
    }

    /// The number of values, or of pairs.
    #[inline]
    pub fn count(&self) -> u64 {
        self.count as u64
    }

    #[inline]
    fn when_at_least(&self, count: u8, value: f64) -> Option<f64> {
        (self.count >= count.into()).then_some(value)
    }

    /// The mean of `x`.
    #[inline]
    pub fn mean_x(&self) -> Option<f64> {
        self.when_at_least(1, self.x.origin + self.x.first / self.count)
    }

    /// The mean of `y`.
    #[inline]
    pub fn mean_y(&self) -> Option<f64> {
        self.when_at_least(1, self.y.origin + self.y.first / self.count)
    }

    /// Σ (x − mean)².
    #[inline]
    pub fn spread_x(&self) -> Option<f64> {
        self.when_at_least(1, self.x.spread(self.count))
    }

    /// Σ (y − mean)².
    #[inline]
    pub fn spread_y(&self) -> Option<f64> {
        self.when_at_least(1, self.y.spread(self.count))
    }

    /// Σ (x − mean) (y − mean).
    #[inline]
    pub fn spread_xy(&self) -> Option<f64> {
        self.when_at_least(1, self.product - self.x.first * self.y.first / self.count)
    }

    /// The covariance, with N − 1.
    #[inline]
    pub fn covariance(&self) -> Option<f64> {
        self.when_at_least(2, self.spread_xy()? / (self.count - 1.0))
    }

    /// The covariance, with N.
    #[inline]
    pub fn population_covariance(&self) -> Option<f64> {
        Some(self.spread_xy()? / self.count)
    }

    /// The slope of the least-squares line of `y` against `x`, unless `x` is constant.
    #[inline]
    pub fn slope(&self) -> Option<f64> {
        self.when_at_least(2, self.spread_xy()? / nonzero(self.spread_x())?)
    }

    /// The value of that line at `x` = 0.
    #[inline]
    pub fn intercept(&self) -> Option<f64> {
        Some(self.mean_y()? - self.slope()? * self.mean_x()?)
    }

    /// Pearson's correlation, unless a variable is constant.
    #[inline]
    pub fn correlation(&self) -> Option<f64> {
        let scale = nonzero(self.spread_x())?.sqrt() * nonzero(self.spread_y())?.sqrt();
        self.when_at_least(2, (self.spread_xy()? / scale).clamp(-1.0, 1.0))
    }

    /// The sums about the mean of `x`, unless `x` is constant.
    fn central(&self) -> Option<Self> {
        nonzero(self.spread_x()).map(|_| self.moved(-self.x.first / self.count, 0.0))
    }

    /// The skewness of `x`, corrected for the size of the sample (G₁).
    pub fn skewness(&self) -> Option<f64> {
        let Self { count: n, x: Shifted { second, .. }, third, .. } = self.central()?;
        self.when_at_least(3, third / second / second.sqrt() * n * (n - 1.0).sqrt() / (n - 2.0))
    }

    /// The excess kurtosis of `x`, corrected for the size of the sample (G₂).
    pub fn kurtosis(&self) -> Option<f64> {
        let Self { count: n, x: Shifted { second, .. }, fourth, .. } = self.central()?;
        let excess = (n + 1.0) * n * (fourth / second / second) - 3.0 * (n - 1.0);
        self.when_at_least(4, excess * (n - 1.0) / ((n - 2.0) * (n - 3.0)))
    }

    /// The moments of `x`, given those parts of them that are no powers.
    #[inline]
    pub(crate) fn to_moments(self, sum: f64, min: f64, max: f64) -> Moments {
        let Self { count, x, .. } = self;
        if count == 0.0 {
            return Moments::default();
        }
        Moments::from_parts([count, sum, x.origin, x.first / count, x.spread(count), min, max])
    }

    /// The state as plain numbers, to send a partial result elsewhere.
    #[inline]
    pub fn to_parts(&self) -> [f64; Self::PARTS] {
        let Self { count, x, y, product, third, fourth } = *self;
        [count, x.origin, x.first, x.second, y.origin, y.first, y.second, product, third, fourth]
    }

    /// The inverse of [`to_parts`](Self::to_parts).
    #[inline]
    pub fn from_parts(parts: [f64; Self::PARTS]) -> Self {
        let shifted =
            |at: usize| Shifted { origin: parts[at], first: parts[at + 1], second: parts[at + 2] };
        let [count, .., product, third, fourth] = parts;
        Self { count, x: shifted(1), y: shifted(4), product, third, fourth }
    }
}

#[inline]
fn nonzero(spread: Option<f64>) -> Option<f64> {
    spread.filter(|&spread| spread != 0.0)
}
