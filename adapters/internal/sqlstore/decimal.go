package sqlstore

// ComparesDecimals implements [adapters.DecimalComparer].
func (*Store) ComparesDecimals() {}

// ComparesDecimals implements [adapters.DecimalComparer].
func (*tx) ComparesDecimals() {}
