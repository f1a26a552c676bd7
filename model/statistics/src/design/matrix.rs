//! A site's design matrix, with each row's weight, offset and cluster.

use super::coding::{Coder, Coding};
use super::{Frame, Rows, Schema, Specification, Terms};
use dnewton_interface::site::Site;
use dnewton_interface::survey::decode;
use dnewton_interface::{Agreed, Error, Result};
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::steps::Steps;
use dnewton_table::{Level, Row, Table};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone)]
pub struct Design {
    pub rows: Rows,
    /// Empty where all are 1.
    pub weights: Arc<Vec<f64>>,
    /// Empty where the model has none.
    pub offsets: Arc<Vec<f64>>,
    /// Numbered from 0. Empty where the model has none, or the site is one.
    pub clusters: Arc<Vec<u32>>,
    pub cluster_names: Arc<Vec<String>>,
    pub threads: usize,
}

impl Design {
    /// With every weight 1, and no offset.
    pub fn plain(rows: Rows, threads: usize) -> Self {
        Self {
            rows,
            weights: Arc::default(),
            offsets: Arc::default(),
            clusters: Arc::default(),
            cluster_names: Arc::default(),
            threads,
        }
    }

    #[inline]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    #[inline]
    pub(crate) fn offset(&self, row: usize) -> f64 {
        self.offsets.get(row).copied().unwrap_or(0.0)
    }

    pub(crate) fn cluster(&self, row: usize) -> usize {
        self.clusters.get(row).map_or(0, |&number| number as usize)
    }

    pub(crate) fn predictor(&self, row: usize, x: &[f64]) -> f64 {
        self.rows.row(row).dot(x) + self.offset(row)
    }

    /// Subtracts each column's pooled mean, and returns those. That keeps the coefficients apart from
    /// a family's own intercepts.
    pub(crate) async fn centre(&mut self, steps: &Steps) -> Vec<f64> {
        let width = self.rows.width();
        let mut own = vec![0.0; width + 1];
        for row in 0..self.rows.len() {
            self.rows.row(row).add_to(&mut own[..width], 1.0);
        }
        own[width] = self.rows.len() as f64;
        let total = steps.sum(own).await;
        let means: Vec<f64> = total[..width]
            .iter()
            .map(|sum| sum / total[width].max(1.0))
            .collect();
        self.rows
            .transform(|_, values| add_scaled(values, -1.0, &means));
        means
    }
}

/// A model's terms, coded by the levels that all sites have agreed on.
pub(crate) struct CodedTerms {
    pub specification: Specification,
    pub terms: Terms,
    pub schema: Schema,
    pub coding: Coding,
}

impl CodedTerms {
    pub fn new(specification: &Specification, schema: &serde_json::Value) -> Result<Self> {
        let schema: Schema = decode(schema)?;
        let terms = specification.terms_of(&schema)?;
        Ok(Self {
            coding: Coding::new(specification, &terms, &schema)?,
            specification: specification.clone(),
            terms,
            schema,
        })
    }

    /// `extra` parameters follow those of the terms.
    pub fn check_parameters(&self, agreed: &Agreed, extra: usize) -> Result<()> {
        if self.coding.width + extra != agreed.names.len() {
            return Err(Error::new(
                "the coordinator's parameters are not those of the model",
            ));
        }
        Ok(())
    }

    /// Frees the table as it goes. `respond` takes each usable row's response, and returns what
    /// that multiplies the row's weight by. At 0 it must have kept nothing.
    pub fn build(
        &self,
        site: &Site,
        table: Table,
        mut respond: impl FnMut(&mut Frame, Row) -> Result<f64>,
    ) -> Result<Design> {
        let mut rows = Rows::new(self.coding.width, table.len());
        let (mut weights, mut offsets, mut clusters) = (Vec::new(), Vec::new(), Vec::new());
        if table.is_empty() {
            return Ok(Design::plain(rows, 1));
        }
        let mut frame = Frame::new(
            &self.specification,
            &self.terms,
            &table,
            site.settings.node_column(),
        )?;
        let mut coder = Coder::new(&self.coding, &frame, &table);
        let mut cluster_numbers = BTreeMap::<Vec<Level>, u32>::new();
        for part in table.into_parts() {
            coder.forget_spellings();
            for row in part.rows() {
                let Some(weight) = frame.weight(row)? else {
                    continue;
                };
                let weight = weight * respond(&mut frame, row)?;
                if weight == 0.0 {
                    continue;
                } else if weight != 1.0 || !weights.is_empty() {
                    weights.resize(rows.len(), 1.0);
                    weights.push(weight);
                }
                coder.fill(&mut frame, row, rows.push_zeros())?;
                if !frame.offsets.is_empty() {
                    offsets.push(frame.offset(row)?);
                }
                if !frame.cluster.is_empty() {
                    let label = frame.cluster.iter().filter_map(|&column| row.level(column));
                    let next = cluster_numbers.len() as u32;
                    clusters.push(*cluster_numbers.entry(label.collect()).or_insert(next));
                }
            }
        }
        rows.close();
        let mut cluster_names = vec![String::new(); cluster_numbers.len()];
        for (label, number) in cluster_numbers {
            cluster_names[number as usize] = label
                .iter()
                .map(Level::as_str)
                .collect::<Vec<_>>()
                .join(":");
        }
        Ok(Design {
            rows,
            weights: weights.into(),
            offsets: offsets.into(),
            clusters: clusters.into(),
            cluster_names: cluster_names.into(),
            threads: site.options.threads,
        })
    }
}
