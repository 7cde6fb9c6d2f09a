package estimate

import (
	"compress/gzip"
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"mse/pkg/conf"
)

const tracesFolder = "../../../../shared/traces"

func readRows(t *testing.T, name string) [][]string {
	t.Helper()

	file, err := os.Open(filepath.Join(tracesFolder, name))
	if err != nil {
		t.Skip("the public traces are not here")
	}
	defer file.Close()

	reader := csv.NewReader(file)
	reader.Comma = '\t'

	if filepath.Ext(name) == ".gz" {
		unpacked, err := gzip.NewReader(file)
		if err != nil {
			t.Fatal(err)
		}

		reader = csv.NewReader(unpacked)
	}

	rows, err := reader.ReadAll()
	if err != nil {
		t.Fatal(err)
	}

	return rows[1:]
}

func number(text string) int64 {
	value, _ := strconv.ParseInt(text, 10, 64)

	return value
}

func replay(kind conf.Eviction, capacity int64, trace [][]string) (misses, bytes int64) {
	requests := make([]Request, len(trace))
	for index, row := range trace {
		requests[index] = Request{Object: uint32(number(row[1])), Size: number(row[2])}
	}

	NewSimulator(kind, capacity).Run(requests)

	for _, request := range requests {
		if !request.Hit {
			misses++
			bytes += request.Size
		}
	}

	return misses, bytes
}

func TestPoliciesOnPublicTraces(t *testing.T) {
	traces := map[string][][]string{}
	for _, name := range []string{"adaptsize", "epa-http", "nasa-19950801", "web07"} {
		traces[name] = readRows(t, name+".csv.gz")
	}

	const runs = 8

	tiered, tieredBytes, bySize := 1.0, 1.0, 1.0

	for _, row := range readRows(t, "reference.tsv") {
		trace, capacity := traces[row[0]], number(row[2])
		if trace == nil || row[3] != "LRU" || (row[1] != "1" && row[1] != "10") {
			continue
		}

		lruMisses, lruBytes := replay(conf.LRU, capacity, trace)
		if lruMisses != number(row[6]) || lruBytes != number(row[7]) {
			t.Errorf("%v: lru has %d misses of %d bytes", row, lruMisses, lruBytes)
		}

		misses, bytes := replay(conf.Tiered, capacity, trace)
		tiered *= math.Pow(float64(misses)/float64(lruMisses), 1.0/runs)
		tieredBytes *= math.Pow(float64(bytes)/float64(lruBytes), 1.0/runs)

		misses, _ = replay(conf.TieredSize, capacity, trace)
		bySize *= math.Pow(float64(misses)/float64(lruMisses), 1.0/runs)
	}

	t.Logf("against lru: tiered %.4f of the misses and %.4f of the bytes, tiered-size %.4f", tiered, tieredBytes, bySize)

	if tiered > 0.88 || tieredBytes > 0.96 || bySize > 0.77 {
		t.Error("want at most 0.88, 0.96 and 0.77")
	}
}
