-- Run this in DuckDB, from within this folder, to get the catalog's relations.
CREATE OR REPLACE TEMP VIEW forest_rows AS FROM 'shard-*.parquet';
CREATE OR REPLACE TEMP VIEW traits AS SELECT "trait_id"::INTEGER AS "trait_id", "name"::VARCHAR AS "name" FROM (VALUES
    (0, 'wild'),
    (1, 'β'),
    (2, 'O''Neil'),
    (3, 'd'),
    (4, 'e'),
    (5, 'f')
  ) AS given("trait_id", "name");
CREATE OR REPLACE TEMP VIEW edges AS SELECT "edge_id"::INTEGER AS "edge_id", "source"::VARCHAR AS "source", "target"::VARCHAR AS "target", "tag"::VARCHAR AS "tag" FROM (VALUES
    (0, 'wild', 'β', NULL),
    (1, 'wild', 'f', 'slow'),
    (2, 'β', 'O''Neil', NULL),
    (3, 'β', 'wild', 'slow'),
    (4, 'O''Neil', 'd', NULL),
    (5, 'O''Neil', 'β', 'slow'),
    (6, 'd', 'e', NULL),
    (7, 'd', 'O''Neil', 'slow'),
    (8, 'e', 'f', NULL),
    (9, 'e', 'd', 'slow'),
    (10, 'f', 'wild', NULL),
    (11, 'f', 'e', 'slow')
  ) AS given("edge_id", "source", "target", "tag");
CREATE OR REPLACE TEMP VIEW forests AS SELECT forest_id AS "forest_id", ['wild', 'β', 'O''Neil', 'd', 'e', 'f'][root_id + 1] AS "root", forest_rows.n_loops::INTEGER AS "n_loops", 5 - forest_rows.n_loops::INTEGER AS "n_edges", list_where(['wild', 'β', 'O''Neil', 'd', 'e', 'f'], [(pack_0 // 1 % 4) = 1, (pack_1 // 256 % 4) = 1, (pack_1 // 64 % 4) = 1, (pack_1 // 16 % 4) = 1, (pack_1 // 4 % 4) = 1, (pack_1 // 1 % 4) = 1]) AS "loops", list_where([struct_pack(source := 'wild', target := [NULL, 'wild', 'β', 'f'][(pack_0 // 1 % 4) + 1]), struct_pack(source := 'β', target := [NULL, 'β', 'wild', 'O''Neil'][(pack_1 // 256 % 4) + 1]), struct_pack(source := 'O''Neil', target := [NULL, 'O''Neil', 'β', 'd'][(pack_1 // 64 % 4) + 1]), struct_pack(source := 'd', target := [NULL, 'd', 'O''Neil', 'e'][(pack_1 // 16 % 4) + 1]), struct_pack(source := 'e', target := [NULL, 'e', 'd', 'f'][(pack_1 // 4 % 4) + 1]), struct_pack(source := 'f', target := [NULL, 'f', 'wild', 'e'][(pack_1 // 1 % 4) + 1])], [(pack_0 // 1 % 4) >= 2, (pack_1 // 256 % 4) >= 2, (pack_1 // 64 % 4) >= 2, (pack_1 // 16 % 4) >= 2, (pack_1 // 4 % 4) >= 2, (pack_1 // 1 % 4) >= 2]) AS "edges", list_where(['wild', 'β', 'O''Neil', 'd', 'e', 'f'], [((component >> 0) & 1) = 1, ((component >> 1) & 1) = 1, ((component >> 2) & 1) = 1, ((component >> 3) & 1) = 1, ((component >> 4) & 1) = 1, ((component >> 5) & 1) = 1]) AS "root_component" FROM forest_rows;
CREATE OR REPLACE TEMP VIEW forest_edges AS SELECT forest_id, way.source AS source, way.target AS target, way.source = way.target AS is_loop FROM (SELECT forest_id, unnest([struct_pack(source := 'wild', target := [NULL, 'wild', 'β', 'f'][(pack_0 // 1 % 4) + 1]), struct_pack(source := 'β', target := [NULL, 'β', 'wild', 'O''Neil'][(pack_1 // 256 % 4) + 1]), struct_pack(source := 'O''Neil', target := [NULL, 'O''Neil', 'β', 'd'][(pack_1 // 64 % 4) + 1]), struct_pack(source := 'd', target := [NULL, 'd', 'O''Neil', 'e'][(pack_1 // 16 % 4) + 1]), struct_pack(source := 'e', target := [NULL, 'e', 'd', 'f'][(pack_1 // 4 % 4) + 1]), struct_pack(source := 'f', target := [NULL, 'f', 'wild', 'e'][(pack_1 // 1 % 4) + 1])]) AS way FROM forest_rows) WHERE way.target IS NOT NULL;
