"""The default algorithm, `IndicatorGA`: its survival, its operators, and the parts that learn."""
