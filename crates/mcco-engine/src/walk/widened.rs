//! Fans whose members reach further into the tails than their law would, with weights that undo it.

use super::spread::{NoiseLayout, Spread};
use crate::{Batch, Columns, Error, Noise, Strata};

/// Normals are spread wider by this share, divided by their number.
const WIDENING: f64 = 0.6;

impl Spread {
    /// Lends `take` each member's noise, as so many rows and columns of normals, and its chances. Those add up to `total` on
    /// average. Each turn of the `strata` gives further members.
    pub fn widely(
        &mut self,
        [rows, width]: [usize; 2],
        (size, total): (usize, f64),
        strata: &Strata<'_>,
        noise: &mut Noise,
        mut take: impl FnMut(Columns<'_>, &[f64], &mut Noise) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let reach = 1.0 + WIDENING / width.max(1) as f64;
        let each = (size / (2 * strata.0.len()).max(1)).max(2).next_multiple_of(2);
        let bent = each * strata.0.len();
        let mut normals = Batch::zeros(rows, width);
        for (count, is_bent) in [(size, false), (bent, true)] {
            self.begin(NoiseLayout::by_coordinate([width, 0], None), rows, noise);
            for member in 0..count {
                // Mirror images would pair up the members, and a quantile's bias would then swing with their number.
                self.write(2 * member as u32, normals.view_mut());
                if is_bent {
                    strata.apply(normals.view_mut(), |_| member / each);
                } else {
                    normals.view_mut().as_mut_slice().iter_mut().for_each(|own| *own *= reach);
                }
                // The density of all members together, over that of the law.
                let mut densities = vec![-(width as f64) * mcco_simd::lane::ln(reach); rows];
                for column in normals.view().iter() {
                    densities
                        .iter_mut()
                        .zip(column)
                        .for_each(|(log, z)| *log += 0.5 * z * z * (1.0 - 1.0 / (reach * reach)));
                }
                mcco_simd::exp(&mut densities);
                densities.iter_mut().for_each(|own| *own *= size as f64);
                strata.0.iter().for_each(|turn| {
                    mcco_simd::add_scaled(&mut densities, each as f64, &turn.ratios(normals.view()))
                });
                densities.iter_mut().for_each(|own| *own = total / *own);
                take(normals.view(), &densities, noise)?;
            }
        }
        Ok(())
    }
}
