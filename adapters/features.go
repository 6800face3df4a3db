package adapters

// ExtendedQuerier is a [Querier] that does more than filter, sort and count. It is asked only for the
// features that it names. The engine does the rest of the work itself, or refuses it with ErrNotSupported.
// If an adapter implements it, so do its transactions.
//
// A wrapper of another adapter should not pass the method on unless it honours the same features.
type ExtendedQuerier interface {
	Querier
	DecimalComparer
	// QueryFeatures does no I/O, and always gives the same answer.
	QueryFeatures() QueryFeatures
}

// QueryFeatures is a set of the things that an [ExtendedQuerier] can do.
type QueryFeatures uint

const (
	// QueryOffset means that Query honours [QueryRequest.Offset].
	QueryOffset QueryFeatures = 1 << iota
	// QuerySum means that Query honours [QueryRequest.Sum].
	QuerySum
	// QueryFold means that conditions may have OpEqFold and OpContainsFold.
	QueryFold
	// QueryHas means that conditions may have OpHas.
	QueryHas
	// QuerySQL means that conditions may have OpSQL, if the adapter also reports RawSQL.
	QuerySQL
	// QueryNative means that Query and Count honour [Schema.NativeComparison].
	QueryNative
	// QueryAddress means that Query and Count compare and sort an Address column as package netip does.
	QueryAddress
)
