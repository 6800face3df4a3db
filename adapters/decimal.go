package adapters

// DecimalComparer is a [Session] that takes the values of a Decimal [Column] for
// numbers, so that 1.5 and 1.50 are one value in a key or a unique index. It
// yields a key's decimal as the engine gives it, in the canonical spelling: no
// exponent, and no needless sign, zero or point. As a [Querier] it honours
// Condition.Decimal, sorts such a column by number, and is ErrSchema if it has to
// compare a stored value that is none. If an adapter implements it, so do its
// transactions.
//
// Any other adapter may treat decimals as the text that they are. The engine
// then filters and sorts by them itself, and gives each number one spelling
// wherever it is part of a key or a unique index.
type DecimalComparer interface {
	// ComparesDecimals is never called. It marks the type.
	ComparesDecimals()
}
