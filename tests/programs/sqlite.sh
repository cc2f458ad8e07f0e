# shellcheck shell=bash
# A database in memory: rows of many sizes, an index, a join, a threaded sort and a vacuum.

sqlite3 -bail :memory: <<'END'
PRAGMA threads = 2;
CREATE TABLE item (id INTEGER PRIMARY KEY, kind INTEGER, name TEXT);
INSERT INTO item SELECT value, value * 7919 % 1000, printf('%.*c%d', value % 300, 'n', value)
  FROM generate_series(1, 100000);
CREATE INDEX by_name ON item (name);
DELETE FROM item WHERE id % 3 = 0;
UPDATE item SET name = name || name WHERE id % 5 = 0;
VACUUM;
SELECT count(*), sum(length(b.name)) FROM item a JOIN item b ON b.id = a.kind;
SELECT kind % 5, length(group_concat(name)) FROM item GROUP BY 1;
SELECT hex(sha3_query('SELECT * FROM item ORDER BY name DESC, id'));
PRAGMA integrity_check;
END
