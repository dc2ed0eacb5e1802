//! The macro that turns a list of predictors into the public enum and a dispatcher.

/// Defines [`Codec`](crate::Codec) and `AnyPredictor` from lines of `Variant = "name" => Type,`.
///
/// The methods of a predictor are generic over the lane, so that their loops are compiled for each
/// width. That rules out a trait object, and an enum takes its place. `with_predictor!` evaluates
/// an expression with the predictor that is inside the enum.
macro_rules! codecs {
    ($($(#[$meta:meta])* $variant:ident = $name:literal => $predictor:ty,)+) => {
        $crate::named::named_enum! {
            /// How the integers of a tile are decorrelated.
            #[derive(Default)]
            #[non_exhaustive]
            Codec, "codec" {
                $($(#[$meta])* $variant = $name,)+
            }
        }

        /// The predictor of one tile, whatever its codec.
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum AnyPredictor {
            $($variant($predictor),)+
        }

        impl Default for AnyPredictor {
            fn default() -> Self {
                Codec::default().predictor(&Default::default())
            }
        }

        impl AnyPredictor {
            pub(crate) fn codec(&self) -> Codec {
                match self {
                    $(Self::$variant(_) => Codec::$variant,)+
                }
            }
        }

        impl Codec {
            pub(crate) fn predictor(
                self,
                parameters: &$crate::codec::predictor::TileParameters,
            ) -> AnyPredictor {
                use $crate::codec::predictor::Predictor;
                match self {
                    $(Self::$variant => AnyPredictor::$variant(<$predictor>::new(parameters)),)+
                }
            }

            pub(crate) fn capabilities(self) -> $crate::codec::predictor::Capabilities {
                use $crate::codec::predictor::Predictor;
                match self {
                    $(Self::$variant => <$predictor>::CAPABILITIES,)+
                }
            }

            pub(crate) fn default_block_side(self) -> u32 {
                use $crate::codec::predictor::Predictor;
                match self {
                    $(Self::$variant => <$predictor>::DEFAULT_BLOCK_SIDE,)+
                }
            }
        }

        macro_rules! with_predictor {
            ($any:expr, |$own:ident| $body:expr) => {
                match $any {
                    $($crate::codec::AnyPredictor::$variant($own) => $body,)+
                }
            };
        }
        pub(crate) use with_predictor;
    };
}
pub(crate) use codecs;
