package mode1

// polynomialFit fits a polynomial of up to four terms by least squares, for x from −1 to 1.
type polynomialFit struct {
	terms   int
	moments [2*maxTerms - 1]float64
	values  [maxTerms]float64 // the sums of y times each power of x, and once solved the coefficients
}

const maxTerms = 4

func (p *polynomialFit) add(x, y float64) {
	term := 1.0
	for i := range 2*p.terms - 1 {
		if p.moments[i] += term; i < p.terms {
			p.values[i] += term * y
		}
		term *= x
	}
}

// solve eliminates without pivoting, which normal equations do not need.
func (p *polynomialFit) solve() {
	var rows [maxTerms][maxTerms]float64
	for i := range p.terms {
		copy(rows[i][:], p.moments[i:])
	}
	for i := range p.terms {
		for j := range p.terms {
			if j == i {
				continue
			}
			ratio := rows[j][i] / rows[i][i]
			for k := range p.terms {
				rows[j][k] -= ratio * rows[i][k]
			}
			p.values[j] -= ratio * p.values[i]
		}
	}
	for i := range p.terms {
		p.values[i] /= rows[i][i]
	}
}

func (p *polynomialFit) at(x float64) (y float64) {
	for i := p.terms - 1; i >= 0; i-- {
		y = y*x + p.values[i]
	}
	return y
}
