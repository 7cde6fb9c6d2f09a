package workload

import (
	"math"
	"math/rand/v2"
)

// Population is a set of objects and how popular each is.
type Population struct {
	Seed    uint64
	Objects int64
	Sizes   Mix

	// Skew is the exponent of Zipf's law: the object of rank r is asked for in
	// proportion to 1/r^Skew. At 0 all are equal.
	Skew float64

	// Scan is the share of requests for objects that are never asked for again.
	Scan float64
}

// Object returns the object of a rank, from 0. Ranks past the population's size
// give further objects, each different.
func (p *Population) Object(rank uint64) Object {
	const mantissaBits = 53

	id := scramble(scramble(p.Seed) + rank)
	draw := float64(scramble(id)>>(64-mantissaBits)) / (1 << mantissaBits)

	return Object{ID: id, Size: p.Sizes.size(draw)}
}

// scramble is the finaliser of SplitMix64. It is a bijection, so different ranks get different ids.
func scramble(value uint64) uint64 {
	value += 0x9e3779b97f4a7c15
	value = (value ^ value>>30) * 0xbf58476d1ce4e5b9
	value = (value ^ value>>27) * 0x94d049bb133111eb

	return value ^ value>>31
}

// Picker draws requests from a population, for one goroutine.
type Picker struct {
	population *Population
	random     *rand.Rand
	low, high  float64 // the range of area from which zipf draws
}

// NewPicker returns a picker that takes its random numbers from random.
func (p *Population) NewPicker(random *rand.Rand) *Picker {
	picker := &Picker{population: p, random: random}
	picker.low = picker.area(1.5) - 1
	picker.high = picker.area(float64(p.Objects) + 0.5)

	return picker
}

// Next returns the object of the next request.
func (p *Picker) Next() Object {
	const beyondAnyPopulation = 1 << 63

	switch population := p.population; {
	case population.Scan > 0 && p.random.Float64() < population.Scan:
		return population.Object(p.random.Uint64() | beyondAnyPopulation)
	case population.Skew == 0:
		return population.Object(p.random.Uint64N(uint64(population.Objects)))
	default:
		return population.Object(p.zipf() - 1)
	}
}

// zipf draws a rank, counted from 1, by Hörmann and Derflinger's rejection-inversion. Unlike
// rand.Zipf it accepts exponents of 1 and below, which web traffic has. Nearly every first draw is
// accepted.
func (p *Picker) zipf() uint64 {
	for {
		draw := p.low + p.random.Float64()*(p.high-p.low)
		point := p.point(draw)
		rank := min(max(math.Round(point), 1), float64(p.population.Objects))

		if point >= rank || draw >= p.area(rank+0.5)-math.Pow(rank, -p.population.Skew) {
			return uint64(rank)
		}
	}
}

// area is the integral of 1/x^Skew from 1 to a point.
func (p *Picker) area(point float64) float64 {
	power := 1 - p.population.Skew
	if power == 0 {
		return math.Log(point)
	}

	return math.Expm1(power*math.Log(point)) / power
}

// point is the inverse of area.
func (p *Picker) point(area float64) float64 {
	power := 1 - p.population.Skew
	if power == 0 {
		return math.Exp(area)
	}

	return math.Exp(math.Log1p(max(power*area, -1)) / power)
}
