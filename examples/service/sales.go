package main

import (
	"net/http"

	"github.com/shopspring/decimal"

	"github.com/repokit/repokit"
)

type sales struct {
	Product
	Sold    int             `json:"sold"`
	Revenue decimal.Decimal `json:"revenue"`
}

// reportSales is a join, so it is plain SQL. Its rows still hold whole products.
func (s *shop) reportSales(r *http.Request) ([]sales, error) {
	return repokit.Select[sales](r.Context(), s.store, `
		SELECT p.*, sum(o.quantity) AS sold, sum(o.total) AS revenue
		FROM products p JOIN orders o ON o.product_id = p.id
		WHERE o.status IN (?)
		GROUP BY p.id ORDER BY revenue DESC`, []string{"placed", "shipped"})
}
