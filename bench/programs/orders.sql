-- Fills, indexes, joins and thins out a database in memory.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, note TEXT, amount INTEGER);
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 45000)
INSERT INTO orders
SELECT n, 'customer' || (n * 7919 % 5003), printf('%.*c', 20 + n * 31 % 300, 'x'), n * 13 % 1000
FROM numbers;
CREATE INDEX by_customer ON orders (customer);
SELECT sum(length(notes))
FROM (SELECT group_concat(upper(note)) AS notes FROM orders GROUP BY customer);
UPDATE orders SET note = replace(note, 'xxxxxxxx', 'y') || customer WHERE id % 3 = 0;
DELETE FROM orders WHERE amount < 300;
SELECT count(*), sum(length(a.note || b.note)) FROM orders a JOIN orders b ON b.id = a.amount;
