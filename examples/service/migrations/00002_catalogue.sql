-- +goose Up
INSERT INTO products (name, category, tags, price, stock) VALUES
    ('Green Tea', 'tea',      '{organic}',       4.50, 40),
    ('Earl Grey', 'tea',      '{}',              5.00, 25),
    ('Mint Tea',  'tea',      '{organic,decaf}', 3.75, 0),
    ('Teapot',    'crockery', '{}',              24.00, 2),
    ('Mug',       'crockery', '{}',              9.00, 12);

INSERT INTO vouchers (code, balance) VALUES ('WELCOME', 10.00);

-- +goose Down
DELETE FROM vouchers;
DELETE FROM products;
