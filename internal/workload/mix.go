package workload

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"mse/pkg/conf"
)

// Mix is a distribution of object sizes. It is public, as an alias in package bench.
type Mix struct {
	text  string
	parts []mixPart
}

type mixPart struct {
	smallest, largest int64
	share             float64
}

// ParseMix reads sizes or ranges with optional weights, such as "4k",
// "1k-64k" or "4k:9,100k-1m:1". Within a range every doubling is equally likely.
func ParseMix(text string) (Mix, error) {
	mix := Mix{text: text}
	total := 0.0

	for item := range strings.SplitSeq(text, ",") {
		part, err := parseMixPart(item)
		if err != nil {
			return Mix{}, fmt.Errorf("%w (a mix looks like 4k, 1k-64k or 4k:9,1m:1)", err)
		}

		mix.parts = append(mix.parts, part)
		total += part.share
	}

	for i := range mix.parts {
		mix.parts[i].share /= total
	}

	return mix, nil
}

func parseMixPart(item string) (part mixPart, err error) {
	const maxWeight = 1e12

	sizes, weight, weighted := strings.Cut(item, ":")

	part.share = 1
	if weighted {
		part.share, err = strconv.ParseFloat(weight, 64)
		if err != nil || !(part.share > 0 && part.share <= maxWeight) {
			return part, fmt.Errorf("the weight %q is not a positive number", weight)
		}
	}

	from, to, isRange := strings.Cut(sizes, "-")
	if !isRange {
		to = from
	}

	if part.smallest, err = conf.ParseSize(from); err != nil {
		return part, err
	}

	if part.largest, err = conf.ParseSize(to); err != nil {
		return part, err
	}

	if isRange && (part.smallest == 0 || part.largest < part.smallest) {
		return part, fmt.Errorf("the range %q must rise from at least 1", sizes)
	}

	return part, nil
}

// Fixed returns the mix that has one size.
func Fixed(size int64) Mix {
	return Mix{text: conf.FormatSize(size), parts: []mixPart{{smallest: size, largest: size, share: 1}}}
}

// String is the text that the mix was read from.
func (m Mix) String() string {
	return m.text
}

// Mean is the expected size.
func (m Mix) Mean() float64 {
	mean := 0.0

	for _, part := range m.parts {
		if part.smallest == part.largest {
			mean += part.share * float64(part.smallest)
		} else {
			mean += part.share * float64(part.largest-part.smallest) / math.Log(part.spread())
		}
	}

	return mean
}

func (p mixPart) spread() float64 {
	return float64(p.largest) / float64(p.smallest)
}

// size maps a random number between 0 and 1 to a size.
func (m Mix) size(draw float64) int64 {
	var part mixPart

	for _, part = range m.parts {
		if draw < part.share {
			break
		}

		draw -= part.share
	}

	if part.smallest == part.largest {
		return part.smallest
	}

	return min(int64(float64(part.smallest)*math.Pow(part.spread(), draw/part.share)), part.largest)
}
