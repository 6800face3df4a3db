package adapters

// Schema describes a collection as one struct type sees it. It is read-only.
// Storage may hold further columns, which every write leaves alone.
type Schema struct {
	// Collection is the name as the application gave it: any valid UTF-8
	// without NUL. A dot may part a database schema from a table.
	Collection string
	// Columns start with those of the key.
	Columns []Column
	// KeyColumns is the number of columns in the key, at least 1.
	KeyColumns int
	// Token is nil if the type has none.
	Token   *Token
	Indexes []Index
	// ReadOnly means that nothing is written through this schema, so its key needs no
	// unique index. It has no Indexes, and is prepared with SchemaVerify.
	ReadOnly bool
	// NativeComparison means that conditions and orderings compare as the stored columns do, in place of [Value.Compare]
	// and ==, and put NULL where those do. No two records may tie even so. Keys are still found and locked exactly, and two
	// [Name] values that their column takes for equal are one lock. It is false unless the adapter offers [QueryNative].
	NativeComparison bool
}

// Key returns the part of a record that is its key.
func (s *Schema) Key(record Record) Key { return Key(record[:s.KeyColumns:s.KeyColumns]) }

// Column describes one value of a [Record].
type Column struct {
	// Name is the stored name, and Field the struct field's, for messages.
	Name, Field string
	// Kind is that of every value written, and must be that of every value
	// read, unless it is NULL. A stored value that cannot be given in that kind
	// without loss is ErrSchema, naming column and field.
	Kind Kind
	// Nullable means that the field can hold NULL. The engine refuses a NULL
	// that is read into any other, except the token.
	Nullable bool
	// Zero is the value of a field that was never set, which is NULL if it is
	// nullable. A store without columns yields it for a record that lacks this one.
	Zero Value
	// Blank, unless it is NULL, is what a nullable field that was never set is written as.
	Blank Value
	// Max is the largest number that an integer field can hold.
	Max int64
	// Float32 means that a floating-point field has single precision.
	Float32 bool
	// Decimal means that the field's text, or its bytes, spell a decimal number. See [DecimalComparer].
	Decimal bool
	// IP means that the field's bytes are a net.IP. An adapter may store them as any others.
	IP bool
	// MAC is like IP, for a net.HardwareAddr.
	MAC bool
	// Duration means that the field's integer is a time.Duration. An adapter may store it as any other.
	Duration bool
	// Address means that the field's JSON is the string of a netip.Addr or, with
	// Prefix, of a netip.Prefix. Unlike other JSON, it can be a key and be indexed.
	Address, Prefix bool
	// Elements is set if the field's JSON is that of a slice or an array. An adapter may store it as any other.
	Elements *Elements
	// Bounds is like Elements, for the JSON of a pgtype.Range. Its parts are the two brackets as one text, such as "[)", and
	// then each end, or NULL where it has none. An empty range has only the text "empty", and one that is not valid has no parts.
	Bounds *Elements

	// At most one of the following is set, by the field's tag.

	// Default means that an insert of a value that IsZero takes the column's default, if it has one.
	Default bool
	// ReadOnly means that no update writes the column. An insert leaves it to the store, or else gives it its zero.
	ReadOnly bool
	// Created and Updated mean a time that the engine sets: at the insert, or at each write.
	Created, Updated bool
}

// Elements describes the elements of a slice field, for a store that has arrays.
type Elements struct {
	// Column describes one element as if it were a field. It has no names.
	Column
	// Split returns the elements of a value of the field, and Join the value that has some elements.
	Split func(Value) ([]Value, error)
	Join  func([]Value) (Value, error)
}

// IsZero reports whether a value is that of a field that was never set.
func (c *Column) IsZero(v Value) bool { return v == c.Zero || v == c.Blank }

// Index is an index over columns. In a unique one, records with a NULL in any
// of them never collide. Every adapter enforces uniqueness, also for
// writes through another schema of the collection.
type Index struct {
	// Name is unique within the collection.
	Name    string
	Columns []int // indexes into Schema.Columns
	Unique  bool
}

// SchemaMode says how far a collection's storage may be changed to fit a
// struct. No mode drops or retypes anything.
type SchemaMode int

const (
	// SchemaCreate creates a missing collection with its indexes, and only verifies an existing one.
	SchemaCreate SchemaMode = iota
	// SchemaExtend also adds missing columns and indexes.
	SchemaExtend
	// SchemaVerify changes nothing.
	SchemaVerify
)
