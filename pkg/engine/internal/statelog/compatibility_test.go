package statelog

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"testing"

	"mse/internal/volume"
	"mse/pkg/aio"
	"mse/pkg/format"
)

const (
	sampleFolder = "../../../../testdata/format1/"

	// releaseSample was written by the first release, whose statelog has no "outdated" or "places".
	releaseSample = sampleFolder + "first-release.statelog"

	// extendedSample has every field.
	extendedSample = sampleFolder + "outdated-and-places.statelog"
)

var writeSample = flag.Bool("write-sample", false, "write the sample statelog that has every field")

// filteredHashes are the members of the sample's Bloom filter. A real filter takes 1 MiB,
// but a reader accepts any length, so the sample has a short one.
var filteredHashes = []uint64{7, 0xdeadbeef, 1 << 31}

func releaseBooks() map[string]*Book {
	const (
		byOperator = "taken offline by the operator"
		softAt     = format.Seconds(1797825623)
	)

	return map[string]*Book{"book": {
		UID: 15946467712268852039, Term: 3, InvalidatedIn: 3,
		Offline: map[string]string{"": byOperator, "store": byOperator},
		Missed: []Invalidation{
			{Tags: [][]byte{[]byte("url:example.com/hard")}},
			{Key: []byte("http://example.com/hard")},
			{Key: []byte("https://example.com/hard")},
			{Tags: [][]byte{[]byte("url:example.com/soft")}, SoftAt: softAt},
			{Key: []byte("http://example.com/soft"), SoftAt: softAt},
			{Key: []byte("https://example.com/soft"), SoftAt: softAt},
			{Tags: [][]byte{[]byte("news"), []byte("sport")}},
			{Ban: []byte(`obj.url matches "^/old/"`)},
		},
		MissedBytes: 167,
	}}
}

func extendedBooks() map[string]*Book {
	var listed KeySet

	filtered := KeySet{Filter: make([]byte, 64)}

	for _, hash := range filteredHashes {
		listed.Add(hash)
		filtered.Add(hash)
	}

	return map[string]*Book{
		"book": {
			UID: 1, Previous: 2, Term: 5, InvalidatedIn: 4,
			Offline: map[string]string{"": "taken offline by the operator"},
			Missed:  []Invalidation{{Key: []byte("\xff is not UTF-8")}}, MissedBytes: 14,
			Outdated: listed,
			Places: map[string]volume.Place{
				"":      {Path: "/mnt/ssd/book", Mount: "/mnt/ssd"},
				"bound": {Path: "/var/lib/mse/store", Mount: "/var/lib/mse", BoundInode: 1234},
				"raw":   {Path: "/dev/disk/by-id/nvme-example", Block: true},
			},
		},
		"filtered": {UID: 3, Term: 2, Outdated: filtered},
		"deleted":  {Deleted: true, Term: 9, MissedTooMuch: true, Outdated: KeySet{All: true}},
	}
}

func TestWriteSample(t *testing.T) {
	if !*writeSample {
		t.Skip("run with -write-sample, under a new name, when the statelog gains a field")
	}

	disk := aio.NewSimulation(1)
	log := open(t, disk)
	log.state.Books, log.dirty = extendedBooks(), true
	must(t, log.save())

	data, err := disk.ReadFile(firstCopy)
	must(t, err)
	must(t, os.WriteFile(extendedSample, data, 0o644))
}

// The expected sets are built by today's KeySet, so a change to its hashing or layout fails here too.
func TestEverySampleStatelogOpensWhole(t *testing.T) {
	for path, want := range map[string]map[string]*Book{releaseSample: releaseBooks(), extendedSample: extendedBooks()} {
		data, err := os.ReadFile(path)
		must(t, err)

		disk := aio.NewSimulation(1)
		must(t, disk.ReplaceFile(firstCopy, data))

		log := open(t, disk)

		encoded, err := json.Marshal(log.state)
		must(t, err)

		if log.Lost || !reflect.DeepEqual(log.state.Books, want) {
			t.Errorf("%s was read as %s", path, encoded)
		}

		// A field that the reader does not know would be missing here.
		if line, _, _ := bytes.Cut(data, []byte("\n")); !bytes.Equal(encoded, line) {
			t.Errorf("%s would be written back as %s", path, encoded)
		}
	}
}
