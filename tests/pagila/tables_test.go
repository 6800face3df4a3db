package pagila_test

import (
	"time"

	"github.com/shopspring/decimal"
)

type Actor struct {
	ActorID             int `repo:"key"`
	FirstName, LastName string
	LastUpdate          time.Time
}

type Address struct {
	AddressID  int `repo:"key"`
	Address    string
	Address2   *string
	District   string
	CityID     int
	PostalCode *string
	Phone      string
	LastUpdate time.Time
}

type Category struct {
	CategoryID int `repo:"key"`
	Name       string
	LastUpdate time.Time
}

type City struct {
	CityID     int `repo:"key"`
	City       string
	CountryID  int
	LastUpdate time.Time
}

type Country struct {
	CountryID  int `repo:"key"`
	Country    string
	LastUpdate time.Time
}

type Customer struct {
	CustomerID          int `repo:"key"`
	StoreID             int
	FirstName, LastName string
	Email               *string
	AddressID           int
	Activebool          bool
	CreateDate          time.Time
	LastUpdate          *time.Time
	Active              *int
}

type Film struct {
	FilmID             int `repo:"key"`
	Title              string
	Description        *string
	ReleaseYear        *int
	LanguageID         int
	OriginalLanguageID *int
	RentalDuration     int16
	RentalRate         decimal.Decimal
	Length             *int16
	ReplacementCost    float64
	Rating             *string
	SpecialFeatures    []string
	Fulltext           string
	LastUpdate         time.Time
}

type FilmActor struct {
	ActorID, FilmID int `repo:"key"`
	LastUpdate      time.Time
}

type filmActorKey struct {
	ActorID, FilmID int
}

type FilmCategory struct {
	FilmID, CategoryID int `repo:"key"`
	LastUpdate         time.Time
}

type filmCategoryKey struct {
	FilmID, CategoryID int
}

type Inventory struct {
	InventoryID     int `repo:"key"`
	FilmID, StoreID int
	LastUpdate      time.Time
}

type Language struct {
	LanguageID int `repo:"key"`
	Name       string
	LastUpdate time.Time
}

type Payment struct {
	PaymentDate         time.Time `repo:"key"`
	PaymentID           int       `repo:"key"`
	CustomerID, StaffID int
	RentalID            *int
	Amount              decimal.Decimal
}

type paymentKey struct {
	PaymentDate time.Time
	PaymentID   int
}

type Rental struct {
	RentalID                int `repo:"key"`
	RentalDate              time.Time
	InventoryID, CustomerID int
	ReturnDate              *time.Time
	StaffID                 int
	LastUpdate              time.Time
}

type Staff struct {
	StaffID             int `repo:"key"`
	FirstName, LastName string
	AddressID           int
	Email               *string
	StoreID             int
	Active              bool
	Username            string
	Password            *string
	Picture             []byte
	LastUpdate          time.Time
}

type Store struct {
	StoreID                   int `repo:"key"`
	ManagerStaffID, AddressID int
	LastUpdate                time.Time
}

type ActorInfo struct {
	ActorID             int `repo:"key"`
	FirstName, LastName string
	FilmInfo            *string
}

type StaffList struct {
	ID                   int
	Name, Address        string
	ZipCode              *string `db:"zip code"`
	Phone, City, Country string
	SID                  int `db:"sid"`
}

type CustomerList struct {
	StaffList
	Notes string
}

type FilmList struct {
	FID         int `db:"fid" repo:"key"`
	Title       string
	Description *string
	Category    string
	Price       decimal.Decimal
	Length      *int16
	Rating      *string
	Actors      string
}

type CategorySales struct {
	Category   string `repo:"key"`
	TotalSales decimal.Decimal
}

type StoreSales struct {
	Store      string `repo:"key"`
	Manager    string
	TotalSales decimal.Decimal
}
