package model

// account is the entity of the programs that move money.
type account struct {
	ID      int
	Balance int
	Version int64 `concurrency:"token"`
}

func deposit(amount int) func(*account) error {
	return func(a *account) error {
		a.Balance += amount
		return nil
	}
}
