package main

import (
	"cmp"
	"net/http"
	"net/url"
	"strconv"

	"github.com/shopspring/decimal"

	"github.com/repokit/repokit/query"
)

// Product is something that the shop sells.
type Product struct {
	ID       int64           `json:"id"`
	Name     string          `json:"name"`
	Category string          `json:"category"`
	Tags     []string        `json:"tags"`
	Price    decimal.Decimal `json:"price"`
	Stock    int             `json:"stock"`
}

// With typed columns, the compiler checks what a filter compares them with.
const (
	productName  query.Column[string]          = "name"
	productPrice query.Column[decimal.Decimal] = "price"
	productStock query.Column[int]             = "stock"
)

var productOrders = map[string]query.Order{
	"name": productName.Asc(), "price": productPrice.Asc(), "-price": productPrice.Desc(),
}

type productPage struct {
	Products []*Product `json:"products"`
	Total    int        `json:"total"` // of all pages
}

// listProducts takes the parameters q, category, tag, max_price, in_stock, sort, limit and offset. All are optional.
func (s *shop) listProducts(r *http.Request) (page productPage, err error) {
	q, err := productQuery(r.URL.Query())
	if err != nil {
		return page, err
	}
	if page.Products, err = s.products.Find(r.Context(), q); err != nil {
		return page, err
	}
	page.Total, err = s.products.Count(r.Context(), q.Where)
	return page, err
}

func productQuery(params url.Values) (q query.Query, err error) {
	order, known := productOrders[cmp.Or(params.Get("sort"), "name")]
	if !known {
		return q, badRequest("sort must be name, price or -price")
	}
	q.OrderBy = []query.Order{order}
	if q.Limit, err = strconv.Atoi(cmp.Or(params.Get("limit"), "20")); err != nil || q.Limit < 1 || q.Limit > 100 {
		return q, badRequest("limit must be from 1 to 100")
	}
	if q.Offset, err = strconv.Atoi(cmp.Or(params.Get("offset"), "0")); err != nil || q.Offset < 0 {
		return q, badRequest("offset must be 0 or more")
	}
	q.Where, err = productFilter(params)
	return q, err
}

func productFilter(params url.Values) (query.Filter, error) {
	var filters []query.Filter
	if text := params.Get("q"); text != "" {
		filters = append(filters, query.ContainsFold("name", text))
	}
	if category := params.Get("category"); category != "" {
		filters = append(filters, query.EqFold("category", category))
	}
	if tag := params.Get("tag"); tag != "" {
		filters = append(filters, query.Has("tags", tag))
	}
	if params.Has("in_stock") {
		filters = append(filters, productStock.Gt(0))
	}
	if params.Has("max_price") {
		price, err := strconv.ParseUint(params.Get("max_price"), 10, 64)
		if err != nil {
			return query.Filter{}, badRequest("max_price must be a whole number")
		}
		filters = append(filters, productPrice.Le(decimal.NewFromUint64(price)))
	}
	return query.And(filters...), nil
}
